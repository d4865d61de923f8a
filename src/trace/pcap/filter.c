#include "trace/pcap/filter.h"

#include <ctype.h>
#include <pcap/pcap.h>
#include <stdlib.h>
#include <string.h>

#include "util/limits.h"
#include "util/memory.h"

struct filter {
    struct bpf_program program;
};

/* libpcap would look a host's name up, and reading a scenario must not touch the network. */
static bool check_no_names(const char *text, struct error *error)
{
    static const char separators[] = " \t\n()!&|=<>";
    bool follows_host = false;
    for (size_t length; *(text += strspn(text, separators)); text += length) {
        length = strcspn(text, separators);
        bool is_address = strspn(text, "0123456789./") >= length || memchr(text, ':', length);
        bool is_dotted = memchr(text, '.', length) && isalpha((unsigned char)text[length - 1]);
        if (!is_address && (follows_host || is_dotted))
            return fail_input(error, "a filter cannot name the host \"%.*s\"; give its address",
                              (int)length, text);
        follows_host = length == 4 && strncmp(text, "host", length) == 0;
    }
    return true;
}

struct filter *filter_compile(const char *text, struct error *error)
{
    if (strlen(text) > LIMIT_FILTER_BYTES) {
        error_set(error, STATUS_BAD_INPUT, "a filter is limited to %d bytes; shorten it",
                  LIMIT_FILTER_BYTES);
        return NULL;
    }
    if (!check_no_names(text, error))
        return NULL;
    struct filter *filter = must_allocate(1, sizeof *filter);
    pcap_t *compiler = pcap_open_dead(DLT_EN10MB, LIMIT_FRAME_BYTES);
    if (!compiler || pcap_compile(compiler, &filter->program, text, 1, PCAP_NETMASK_UNKNOWN) < 0) {
        error_set(error, STATUS_BAD_INPUT, "%s; see pcap-filter(7) for the syntax",
                  compiler ? pcap_geterr(compiler) : "out of memory");
        free(filter);
        filter = NULL;
    }
    if (compiler)
        pcap_close(compiler);
    return filter;
}

bool filter_accepts(const struct filter *filter, const struct ethernet_frame *frame)
{
    return pcap_offline_filter(&filter->program,
                               &(struct pcap_pkthdr){.caplen = frame->length, .len = frame->size},
                               frame->bytes) != 0;
}

void filter_free(struct filter *filter)
{
    if (filter)
        pcap_freecode(&filter->program);
    free(filter);
}
