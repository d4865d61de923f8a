#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "trace/pcap/format.h"
#include "util/log.h"
#include "util/memory.h"

bool capture_is_damaged(struct capture *capture, const char *format, ...)
{
    char what[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(what, sizeof what, format, arguments);
    va_end(arguments);
    capture->is_damaged = true;
    return fail_input(&capture->damage,
                      "%s: damaged at offset %" PRIu64
                      "%s: %s; nothing after that can be read, so copy or capture it again",
                      capture->name, capture->input.offset,
                      capture->input.decompressor ? " after decompression" : "", what);
}

bool capture_ends(struct capture *capture)
{
    const struct input *input = &capture->input;
    if (input->problem)
        return capture_is_damaged(capture, "%s", input->problem);
    if ((input->next < input->end || input->is_cut) && capture->warns)
        log_warning("%s is truncated: it ends inside the record at offset %" PRIu64
                    ", and those before it are used",
                    capture->name, input->offset);
    return false;
}

void capture_settle(struct capture *capture, const struct capture_interface *interface,
                    struct capture_record *record)
{
    record->link_type = interface->link_type;
    if (UNLIKELY(record->size < record->length || record->size > LIMIT_FRAME_BYTES)) {
        /* Some writers leave the length on the wire at 0. */
        uint32_t size =
            record->size == 0 || record->size > LIMIT_FRAME_BYTES ? record->length : record->size;
        if (capture->warns && !capture->has_warned_of_length)
            log_warning("%s: the record at offset %" PRIu64
                        " claims %u bytes of %u; it is clamped to %u, as are any others like it",
                        capture->name, capture->input.offset, record->length, record->size, size);
        capture->has_warned_of_length = true;
        record->size = size;
    }
    record->size -= record->size > interface->fcs_bytes ? interface->fcs_bytes : 0;
    record->length = record->length < record->size ? record->length : record->size;
}

void capture_add_interface(struct capture *capture, struct capture_interface interface)
{
    capture->interfaces = must_reserve(capture->interfaces, &capture->interface_capacity,
                                       capture->interface_count + 1, sizeof interface);
    capture->interfaces[capture->interface_count++] = interface;
}

bool input_is_capture(struct input *input)
{
    const uint8_t *magic = input_peek(input, 4);
    return magic && (classic_recognises(magic) || pcapng_recognises(magic));
}

static bool begin(struct capture *capture, struct error *error)
{
    if (!input_is_capture(&capture->input)) {
        const char *problem = capture->input.problem;
        if (problem)
            return fail_input(error, "%s: cannot read it at offset 0: %s", capture->name, problem);
        return fail_input(error,
                          "%s: is not a capture: %s at offset 0; give a pcap or pcapng file, plain "
                          "or compressed with gzip or zstd",
                          capture->name,
                          capture->input.next == capture->input.end
                              ? "it is empty"
                              : "there is no pcap or pcapng header");
    }
    if (classic_recognises(capture->input.next) ? classic_begin(capture) : pcapng_begin(capture))
        return true;
    *error = capture->damage;
    return false;
}

struct capture *capture_open(int fd, const char *name, int cancel_fd, bool warns,
                             struct error *error)
{
    struct input input;
    input_open(&input, fd, cancel_fd);
    return capture_adopt(&input, name, warns, error);
}

struct capture *capture_adopt(const struct input *input, const char *name, bool warns,
                              struct error *error)
{
    struct capture *capture = must_allocate(1, sizeof *capture);
    capture->input = *input;
    capture->name = name;
    capture->warns = warns;
    if (begin(capture, error))
        return capture;
    capture_close(capture);
    return NULL;
}

bool capture_next(struct capture *capture, struct capture_record *record)
{
    return capture->next(capture, record);
}

const struct error *capture_damage(const struct capture *capture)
{
    return capture->is_damaged ? &capture->damage : NULL;
}

void capture_close(struct capture *capture)
{
    if (!capture)
        return;
    input_close(&capture->input);
    free(capture->interfaces);
    steady_free(&capture->steady);
    free(capture);
}
