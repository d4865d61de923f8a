#include "scenario/frames.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/output.h"
#include "net/stack/given.h"
#include "trace/pcap/link_types.h"
#include "util/files.h"
#include "util/inputs.h"

const struct key given_frame_keys[] = {
    {"hex", KEY_TEXT, REQUIRED, .unless = "capture", .alternative = ", or give \"capture\"",
     .excludes = "capture number", .help = "the frame's bytes, without its FCS"},
    {"capture", KEY_TEXT, .help = "a capture that holds it"},
    {"number", KEY_WHOLE, DEFAULT(1), RANGE(1, LIMIT_EXACT), .help = "its place there, from 1"},
    {"vary", KEY_OBJECT, .object = "vary", LIST(0, LIMIT_VARIED_FIELDS),
     .help = "the fields that change"},
    {0},
};

static struct capture *open_capture(struct node node, const char *name)
{
    char path[PATH_MAX];
    /* Without waiting, in case it is a pipe. */
    int flags = O_RDONLY | O_CLOEXEC | O_NONBLOCK;
    int fd = node.confined                        ? open_inside(node.folder, name, flags)
             : path_join(node.folder, name, path) ? open(path, flags)
                                                  : -1;
    struct stat status;
    if (fd >= 0 && fstat(fd, &status) == 0 && S_ISREG(status.st_mode)) {
        inputs_note(fd);
        return capture_open(fd, name, -1, false, node.error);
    }
    error_set(node.error, STATUS_BAD_INPUT, "cannot read %.200s: %s; name a capture file%s", name,
              fd >= 0          ? "it is no regular file"
              : errno == EXDEV ? "it is out of reach"
                               : strerror(errno),
              node.confined ? " inside the daemon's directory" : "");
    if (fd >= 0)
        close(fd);
    return NULL;
}

static bool take_record(const struct node *node, struct capture *capture,
                        struct ethernet_frame *frame)
{
    uint64_t number = 0;
    struct capture_record record;
    struct node place = node_member(node, node_has(node, "number") ? "number" : "capture");
    if (!key_read(node, given_frame_keys, "number", &number))
        return false;
    for (uint64_t seen = 0; seen < number; seen++) {
        if (capture_next(capture, &record))
            continue;
        if (!capture_damage(capture))
            return node_fail(place, "the capture has only %" PRIu64 " packets; choose one of them",
                             seen);
        *node->error = *capture_damage(capture);
        return node_blame(node_member(node, "capture"));
    }
    enum unusable reason = link_to_ethernet(&record, frame);
    if (reason != USABLE)
        return node_fail(place, "packet %" PRIu64 " cannot be sent (%s); choose another", number,
                         unusable_meaning(reason));
    return frame->length == frame->size ||
           node_fail(place, "only %u of the packet's %u bytes were captured; capture it whole",
                     frame->length, frame->size);
}

static bool read_captured(const struct node *node, struct ethernet_frame *frame)
{
    const char *name = NULL;
    struct node file = node_member(node, "capture");
    if (!node_text(file, &name))
        return false;
    struct capture *capture = open_capture(file, name);
    if (!capture)
        return node_blame(file);
    bool is_read = take_record(node, capture, frame);
    capture_close(capture);
    return is_read;
}

static bool read_hex(const struct node *node, struct ethernet_frame *frame)
{
    const uint8_t *bytes = NULL;
    size_t length = 0;
    if (!node_hex(node_member(node, "hex"), &bytes, &length))
        return false;
    frame->length = (uint32_t)(length < UINT32_MAX ? length : UINT32_MAX);
    memcpy(frame->bytes, bytes, length < ETHERNET_FRAME_ROOM ? length : ETHERNET_FRAME_ROOM);
    return true;
}

static bool feeds_a_socket(const struct source *source)
{
    for (size_t i = 0; i < source->output_count; i++)
        if (source->outputs[i]->socket)
            return true;
    return false;
}

static bool read_given_frame(const struct node *source, struct frame_owner owner, bool for_socket,
                             struct frame *frame)
{
    struct node node = node_member(source, "frame");
    if (!keys_parse(node, given_frame_keys, NULL))
        return false;
    struct ethernet_frame read = {.bytes = must_resize(NULL, ETHERNET_FRAME_ROOM, 1)};
    bool is_valid = node_has(&node, "hex") ? read_hex(&node, &read) : read_captured(&node, &read);
    if (is_valid && (read.length < ETHERNET_BYTES || read.length > UINT16_MAX))
        is_valid = node_fail(node,
                             "a frame has %d to %d bytes, and this has %u; give a whole one, "
                             "from its Ethernet header on",
                             ETHERNET_BYTES, UINT16_MAX, read.length);
    bool is_resized =
        node_has(source, "size") || node_has(source, "payload") || node_has(source, "content");
    is_valid =
        is_valid && given_frame_build((struct given_frame){read.bytes, read.length, is_resized,
                                                           is_resized || for_socket},
                                      node_member(&node, "vary"), owner, frame);
    free(read.bytes);
    return is_valid;
}

static bool suits_outputs(struct node node, const struct source *source)
{
    const struct frame *frame = &source->frame;
    uint32_t type = get16(frame->bytes + 2 * MAC_BYTES);
    for (size_t i = 0; i < source->output_count; i++) {
        const struct output_spec *output = source->outputs[i];
        if (output->is_raw_ip && type != TYPE_IPV4 && type != TYPE_IPV6)
            return node_fail(node,
                             "%s carries only bare IP; remove the VLAN tags, MPLS labels or "
                             "other headers in front of IP, or use an Ethernet interface",
                             output->target);
        if (output->socket && frame->layout.trailer_bytes)
            return node_fail(node, "a socket sends no \"fcs\" to %s; remove it", output->target);
        if (output->socket && frame->layout.transport == TRANSPORT_OTHER)
            return node_fail(node,
                             "this has no UDP, TCP or echo whose payload a socket could send to "
                             "%s; use an interface",
                             output->target);
    }
    return true;
}

bool frames_read(const struct node *node, const struct media *media, struct source *source)
{
    struct frame_owner owner = {source->name, source->key, media};
    struct frame *frame = &source->frame;
    struct node headers = node_member(node, node_has(node, "layers")  ? "layers"
                                            : node_has(node, "frame") ? "frame"
                                                                      : "packet");
    bool is_built = node_has(node, "layers") ? layers_read(headers, owner, frame)
                    : node_has(node, "frame")
                        ? read_given_frame(node, owner, feeds_a_socket(source), frame)
                        : packet_read(headers, owner, frame);
    return is_built && suits_outputs(headers, source);
}
