/* Starts DPDK, and keeps its log off the program's output. */
#include <pthread.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_log.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "dpdk/port.h"

static pthread_mutex_t complaint_lock = PTHREAD_MUTEX_INITIALIZER;
static char complaint_text[400];

bool complain(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    pthread_mutex_lock(&complaint_lock);
    size_t used = strlen(complaint_text);
    if (used > 0 && used + 3 < sizeof complaint_text)
        used += (size_t)sprintf(complaint_text + used, "; ");
    vsnprintf(complaint_text + used, sizeof complaint_text - used, format, arguments);
    pthread_mutex_unlock(&complaint_lock);
    va_end(arguments);
    return false;
}

static const char *take_complaint(void)
{
    static _Thread_local char taken[sizeof complaint_text];
    pthread_mutex_lock(&complaint_lock);
    memcpy(taken, complaint_text, sizeof taken);
    *complaint_text = '\0';
    pthread_mutex_unlock(&complaint_lock);
    return taken;
}

static ssize_t keep_log_line(void *is_shown, const char *line, size_t length)
{
    if (is_shown)
        fwrite(line, 1, length, stderr);
    if (rte_log_cur_msg_loglevel() <= (int)RTE_LOG_ERR)
        complain("%.*s", (int)(length - (length > 0 && line[length - 1] == '\n')), line);
    return (ssize_t)length;
}

static bool start(int count, char **arguments)
{
    char *level = NULL;
    for (int i = 0; i < count; i++)
        level = strstr(arguments[i], "--log-level") ? arguments[i] : level;
    rte_openlog_stream(fopencookie(level, "w", (cookie_io_functions_t){.write = keep_log_line}));
    return rte_eal_init(count, arguments) >= 0 || complain("%s", rte_strerror(rte_errno));
}

static void stop(void)
{
    ports_close(false);
    memif_close_ports();
}

static struct dpdk_port *open_port(const char *name, const char *device, unsigned transmit_queues,
                                   unsigned receive_queues, struct dpdk_port_facts *facts)
{
    take_complaint();
    return port_open(name, device, transmit_queues, receive_queues, facts);
}

__attribute__((visibility("default"))) const struct dpdk_module freshet_dpdk_1 = {
    .start = start,
    .stop = stop,
    .complaint = take_complaint,
    .open = open_port,
    .watch = port_watch,
    .count_drops = port_count_drops,
    .send = port_send,
    .receive = port_receive,
};
