#include "protocols/requests/template.h"

#include <inttypes.h>
#include <stdio.h>

struct template template_make(struct arena *arena, const char *text, uint64_t key)
{
    struct template template = template_fixed(text);
    if (strchr(text, '{'))
        template.content = content_of_text(arena, text, key);
    return template;
}

static uint32_t put(uint8_t *out, uint32_t at, const char *bytes, size_t length)
{
    if (out && length > 0)
        memcpy(out + at, bytes, length);
    return at + (uint32_t)length;
}

uint32_t template_write(const struct template *template, const struct request *request,
                        uint8_t *out)
{
    if (template->content) {
        struct packet packet = {
            .sequence = request->sequence, .ordinal = request->ordinal, .copy = request->copy};
        uint32_t length =
            content_length(template->content, packet.copy, packet.sequence, packet.ordinal);
        if (out)
            content_write(template->content, &packet, out, length);
        return length;
    }
    uint32_t length = put(out, 0, template->bytes, template->length);
    if (!template->tail)
        return length;
    char number[24];
    int digits = snprintf(number, sizeof number, "%" PRIu64, request->sequence);
    length = put(out, length, number, (size_t)digits);
    return put(out, length, template->tail, strlen(template->tail));
}
