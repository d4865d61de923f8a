#include "control/otg/capture.h"

#include <pcap/dlt.h>
#include <zlib.h>

#include "util/clock.h"

#define PCAP_NANOSECOND_MAGIC 0xa1b23c4d
#define PCAP_RECORD_BYTES 16

#define PCAPNG_SECTION 0x0a0d0d0a
#define PCAPNG_BYTE_ORDER 0x1a2b3c4d
#define PCAPNG_INTERFACE 1
#define PCAPNG_PACKET 6
#define PCAPNG_RECORD_BYTES 32
#define PCAPNG_RESOLUTION 9
#define PCAPNG_FCS_LENGTH 13

/* For the file's own header, within the limit. */
#define MOST_HEADER_BYTES 128

static void add_bytes(struct evbuffer *out, const void *bytes, size_t length)
{
    if (evbuffer_add(out, bytes, length) != 0)
        memory_exhausted();
}

/* Little-endian, as an FCS is too. */
static void add_words(struct evbuffer *out, const uint32_t *words, size_t count)
{
    for (size_t i = 0; i < count; i++)
        add_bytes(out, &(uint32_t){htole32(words[i])}, sizeof *words);
}

#define ADD_WORDS(out, ...)                                                                        \
    add_words(out, (const uint32_t[]){__VA_ARGS__}, LENGTH(((const uint32_t[]){__VA_ARGS__})))

void port_capture_open(struct port_capture *capture, struct capture_settings settings)
{
    *capture = (struct port_capture){settings, .records = evbuffer_new()};
    if (!capture->records)
        memory_exhausted();
    pthread_mutex_init(&capture->lock, NULL);
}

void port_capture_close(struct port_capture *capture)
{
    pthread_mutex_destroy(&capture->lock);
    evbuffer_free(capture->records);
}

void port_capture_start(struct port_capture *capture)
{
    pthread_mutex_lock(&capture->lock);
    evbuffer_drain(capture->records, evbuffer_get_length(capture->records));
    capture->left_out = 0;
    capture->is_running = true;
    pthread_mutex_unlock(&capture->lock);
}

uint64_t port_capture_stop(struct port_capture *capture)
{
    pthread_mutex_lock(&capture->lock);
    capture->is_running = false;
    uint64_t left_out = capture->left_out;
    pthread_mutex_unlock(&capture->lock);
    return left_out;
}

static void drop_oldest(struct port_capture *capture)
{
    uint32_t words[3] = {0};
    evbuffer_copyout(capture->records, words, sizeof words);
    evbuffer_drain(capture->records, capture->settings.is_pcapng
                                         ? le32toh(words[1])
                                         : PCAP_RECORD_BYTES + le32toh(words[2]));
}

static bool make_room(struct port_capture *capture, size_t bytes)
{
    const size_t room = LIMIT_OTG_CAPTURE_BYTES - MOST_HEADER_BYTES - bytes;
    /* A smaller frame must not follow one that was left out. */
    if (!capture->settings.overwrites &&
        (capture->left_out > 0 || evbuffer_get_length(capture->records) > room)) {
        capture->left_out++;
        return false;
    }
    for (; evbuffer_get_length(capture->records) > room; capture->left_out++)
        drop_oldest(capture);
    return true;
}

/* The kernel has taken off the outer tag and the FCS, so both are put back. */
static void add_frame_bytes(struct evbuffer *out, const struct arrived_frame *frame, uint32_t kept)
{
    uint8_t tag[VLAN_BYTES];
    put32(tag, frame->stripped_tag);
    uint32_t addresses = frame->length < 2 * MAC_BYTES ? frame->length : 2 * MAC_BYTES;
    const struct {
        const uint8_t *bytes;
        uint32_t length;
    } parts[] = {{frame->bytes, addresses},
                 {tag, frame->stripped_tag ? VLAN_BYTES : 0},
                 {frame->bytes + addresses, frame->length - addresses}};
    uLong fcs = 0;
    for (size_t i = 0; i < LENGTH(parts); i++) {
        uint32_t length = parts[i].length < kept ? parts[i].length : kept;
        fcs = crc32(fcs, parts[i].bytes, length);
        add_bytes(out, parts[i].bytes, length);
        kept -= length;
    }
    add_bytes(out, &(uint32_t){htole32((uint32_t)fcs)}, kept);
}

static void add_frame(struct port_capture *capture, const struct arrived_frame *frame)
{
    struct evbuffer *out = capture->records;
    bool is_pcapng = capture->settings.is_pcapng;
    uint32_t size = wire_size(frame);
    uint32_t kept = frame->length < frame->size ? frame->length : size;
    kept = kept < capture->settings.snaplen ? kept : capture->settings.snaplen;
    uint32_t padding = -kept % 4;
    uint32_t bytes = is_pcapng ? PCAPNG_RECORD_BYTES + kept + padding : PCAP_RECORD_BYTES + kept;
    if (!make_room(capture, bytes))
        return;
    nanos time = frame->time == NEVER ? clock_read(CLOCK_REALTIME) : frame->time;
    if (is_pcapng)
        ADD_WORDS(out, PCAPNG_PACKET, bytes, 0, (uint32_t)(time >> 32), (uint32_t)time, kept, size);
    else
        ADD_WORDS(out, (uint32_t)(time / SECOND), (uint32_t)(time % SECOND), kept, size);
    add_frame_bytes(out, frame, kept);
    if (is_pcapng) {
        add_bytes(out, &(uint32_t){0}, padding);
        ADD_WORDS(out, bytes);
    }
}

void port_capture_add(struct port_capture *capture, const struct arrived_frame *frames,
                      size_t count)
{
    if (!capture->is_running)
        return;
    pthread_mutex_lock(&capture->lock);
    for (size_t i = 0; i < count && capture->is_running; i++)
        add_frame(capture, &frames[i]);
    pthread_mutex_unlock(&capture->lock);
}

void port_capture_write(struct port_capture *capture, struct evbuffer *out)
{
    uint32_t snaplen = capture->settings.snaplen;
    if (capture->settings.is_pcapng) {
        /* Version 1.0 and no stated length; then options of one byte, for nanoseconds and FCS. */
        ADD_WORDS(out, PCAPNG_SECTION, 28, PCAPNG_BYTE_ORDER, 1, UINT32_MAX, UINT32_MAX, 28);
        ADD_WORDS(out, PCAPNG_INTERFACE, 40, DLT_EN10MB, snaplen, PCAPNG_RESOLUTION | 1 << 16, 9,
                  PCAPNG_FCS_LENGTH | 1 << 16, FCS_BYTES, 0, 40);
    } else {
        ADD_WORDS(out, PCAP_NANOSECOND_MAGIC, 2 | 4 << 16, 0, 0, snaplen, DLT_EN10MB);
    }
    pthread_mutex_lock(&capture->lock);
    struct evbuffer_iovec copy;
    size_t length = evbuffer_get_length(capture->records);
    if (evbuffer_reserve_space(out, (ssize_t)length + 1, &copy, 1) != 1)
        memory_exhausted();
    evbuffer_copyout(capture->records, copy.iov_base, length);
    pthread_mutex_unlock(&capture->lock);
    copy.iov_len = length;
    evbuffer_commit_space(out, &copy, 1);
}
