#include "control/send_line.h"

#include <stdlib.h>

#include "util/compiler.h"
#include "util/json_text.h"
#include "util/memory.h"
#include "util/task.h"

static struct json_text write_line(json_t *message)
{
    struct json_text text = {0};
    json_text_write(&text, message);
    json_text_add(&text, "\n", 1);
    json_decref(message);
    return text;
}

static void release_text(const void *bytes, UNUSED size_t length, UNUSED void *argument)
{
    free((void *)bytes);
}

void send_line(struct evbuffer *output, json_t *message)
{
    task_leave(MEANWHILE_CHANGES);
    struct json_text text = write_line(message);
    task_enter();
    if (evbuffer_add_reference(output, text.bytes, text.length, release_text, NULL) < 0)
        memory_exhausted();
}

void send_short_line(struct evbuffer *output, json_t *message)
{
    struct json_text text = write_line(message);
    evbuffer_add(output, text.bytes, text.length);
    free(text.bytes);
}
