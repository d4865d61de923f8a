#include "net/dpdk/eal.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <libgen.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "util/limits.h"
#include "util/memory.h"
#include "util/text.h"
#include "util/thread.h"

/* Mellanox's cards stay with their kernel driver. */
#define USABLE_DRIVERS "vfio-pci uio_pci_generic igb_uio mlx5_core"

/* Without huge pages: for a port, for each of its queues, and how many ports a reload may add. */
#define PORT_MEGABYTES 64
#define QUEUE_MEGABYTES 32
#define SPARE_PORTS 2

#define MOST_ARGUMENTS (4 * LIMIT_OUTPUTS + 256)

bool dpdk_name_of(const char *device, char name[DPDK_NAME_BYTES])
{
    int length = (int)strcspn(device, ",");
    int colons = 0;
    for (int i = 0; i < length; i++)
        colons += device[i] == ':';
    snprintf(name, DPDK_NAME_BYTES, "%s%.*s", colons == 1 ? "0000:" : "", length, device);
    for (char *at = name; colons > 0 && *at; at++)
        *at = (char)(*at >= 'A' && *at <= 'F' ? *at - 'A' + 'a' : *at);
    return colons > 0;
}

static bool has_free_huge_pages(void)
{
    glob_t sizes = {0};
    unsigned long pages = 0;
    glob("/sys/kernel/mm/hugepages/*/free_hugepages", 0, NULL, &sizes);
    for (size_t i = 0; i < sizes.gl_pathc && pages == 0; i++) {
        char text[32] = "";
        FILE *file = fopen(sizes.gl_pathv[i], "re");
        pages = file && fgets(text, sizeof text, file) ? strtoul(text, NULL, 10) : 0;
        if (file)
            fclose(file);
    }
    globfree(&sizes);
    return pages > 0;
}

bool dpdk_take_card(const char *address, struct error *error)
{
    char path[PATH_MAX];
    char driver[PATH_MAX] = "";
    snprintf(path, sizeof path, "/sys/bus/pci/devices/%s", address);
    if (strchr(address, '/') || access(path, F_OK) < 0)
        return fail_input(error,
                          "there is no PCI device %s; `dpdk-devbind.py --status` lists the cards",
                          address);
    /* Some drivers would let a second process reset the card. The lock is held to the end. */
    int lock = open(path, O_RDONLY | O_CLOEXEC);
    if (flock(lock, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK) {
        close(lock);
        return fail_running(error, "another Freshet is using %s; stop that first", address);
    }
    text_append(path, sizeof path, "/driver");
    bool is_bound = readlink(path, driver, sizeof driver - 1) > 0;
    if (is_bound && words_find(USABLE_DRIVERS, basename(driver)) >= 0)
        return true;
    close(lock);
    return fail_running(error,
                        "%s is not bound for DPDK, but to %s; run `modprobe vfio-pci` and "
                        "`dpdk-devbind.py --bind vfio-pci %s`",
                        address, is_bound ? basename(driver) : "no driver", address);
}

/* One that lies beside the program comes first, so that a build tree uses its own. */
static const struct dpdk_module *load_module(struct error *error)
{
    char program[PATH_MAX] = "";
    char path[PATH_MAX + sizeof DPDK_MODULE_FILE];
    bool is_known = readlink("/proc/self/exe", program, sizeof program - 1) > 0;
    snprintf(path, sizeof path, "%s/" DPDK_MODULE_FILE, dirname(program));
    if (!is_known || access(path, F_OK) < 0)
        snprintf(path, sizeof path, "%s", MODULE_FOLDER "/" DPDK_MODULE_FILE);
    void *library = dlopen(path, RTLD_NOW | RTLD_GLOBAL);
    const struct dpdk_module *module = library ? dlsym(library, DPDK_MODULE_SYMBOL) : NULL;
    if (!module)
        error_set(error, STATUS_FAILED,
                  "a DPDK port needs Freshet's DPDK module; install the package freshet-dpdk, or "
                  "build with libdpdk-dev (%.400s)",
                  dlerror());
    return module;
}

struct start {
    const struct dpdk_module *module;
    char *words[MOST_ARGUMENTS];
    int count;
    const char *complaint; /* NULL where it started */
    char complaint_text[400];
};

/* DPDK may keep pointers to them. */
static void add_words(struct start *start, const char *text)
{
    static struct arena kept;
    char *rest = arena_copy_text(&kept, text);
    for (char *word; (word = strsep(&rest, " \t\n")) && start->count < MOST_ARGUMENTS - 1;)
        if (*word)
            start->words[start->count++] = word;
}

static bool has_option(const struct start *start, const char *options)
{
    for (int i = 0; i < start->count; i++) {
        char name[32];
        int length = start->words[i][1] == '-' ? (int)strcspn(start->words[i], "=") : 2;
        snprintf(name, sizeof name, "%.*s", length, start->words[i]);
        if (words_find(options, name) >= 0)
            return true;
    }
    return false;
}

/* Freshet's threads are its own, so DPDK gets one that may run on any allowed processor. */
static void add_processors(struct start *start)
{
    cpu_set_t allowed;
    char text[5 * CPU_SETSIZE] = "--lcores 0@(";
    sched_getaffinity(0, sizeof allowed, &allowed);
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, &allowed))
            text_append(text, sizeof text, "%zu,", cpu);
    text[strlen(text) - 1] = ')';
    add_words(start, text);
}

static void *start_on_own_thread(void *argument)
{
    struct start *start = argument;
    if (!start->module->start(start->count, start->words)) {
        snprintf(start->complaint_text, sizeof start->complaint_text, "%s",
                 start->module->complaint());
        start->complaint = start->complaint_text;
    }
    return NULL;
}

const struct dpdk_module *dpdk_start(const char *const *devices,
                                     const struct dpdk_settings *settings, bool *has_tried,
                                     struct error *error)
{
    const char *arguments = settings->arguments;
    struct start start = {.module = load_module(error)};
    if (!start.module)
        return NULL;
    add_words(&start, "freshet --no-telemetry");
    add_words(&start, arguments ? arguments : "");
    bool has_own_memory = has_option(&start, "--no-huge --huge-dir --socket-mem --in-memory");
    bool has_card = false;
    unsigned ports = SPARE_PORTS;
    for (; *devices; devices++, ports++) {
        char name[DPDK_NAME_BYTES];
        if (!dpdk_name_of(*devices, name))
            continue;
        add_words(&start, "-a");
        add_words(&start, *devices);
        has_card = true;
    }
    if (has_card && !has_option(&start, "--no-huge") && !has_free_huge_pages()) {
        error_set(error, STATUS_FAILED,
                  "DPDK needs huge pages for a card, and none is free; reserve them with "
                  "`dpdk-hugepages.py --setup 1G`");
        return NULL;
    }
    if (!has_option(&start, "-a --allow"))
        add_words(&start, "--no-pci");
    if (!has_own_memory)
        add_words(&start, has_card ? "--in-memory" : "--no-huge");
    if (!has_option(&start, "--in-memory")) /* so that it leaves no file for the next process */
        add_words(&start,
                  has_option(&start, "--no-huge") ? "--no-shconf" : "--no-shconf --huge-unlink");
    char memory[32];
    snprintf(memory, sizeof memory, "-m %u",
             ports * (PORT_MEGABYTES +
                      QUEUE_MEGABYTES * (settings->transmit_queues + settings->receive_queues)));
    if (has_option(&start, "--no-huge") && !has_option(&start, "-m"))
        add_words(&start, memory);
    if (!has_option(&start, "-l -c --lcores"))
        add_processors(&start);

    pthread_t thread;
    if (!thread_start(&thread, "dpdk", start_on_own_thread, &start, error))
        return NULL;
    pthread_join(thread, NULL);
    *has_tried = true;
    if (start.complaint)
        error_set(error, STATUS_FAILED, "DPDK did not start: %s; check %s", start.complaint,
                  arguments ? "--eal" : "that this user may use huge pages and /dev/vfio");
    return start.complaint ? NULL : start.module;
}
