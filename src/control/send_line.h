#pragma once

#include <event2/buffer.h>
#include <jansson.h>

/* Takes the message, and adds it to a client's output. Other changes run while it is written. */
void send_line(struct evbuffer *output, json_t *message);

/* The same for a short one, from the midst of a change. */
void send_short_line(struct evbuffer *output, json_t *message);
