#include "lab/fleet/bundle.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/document.h"
#include "scenario/paths.h"
#include "util/files.h"
#include "util/memory.h"

#define SHARD_WORD "{shard}"

/*
 * clush sends every host the same input, so each makes up a token by which to find its own order.
 * Once the shard runs, a dot is a heartbeat. Anything else, the end of the input or silence stops
 * it. Descriptor 4 is the folder, whose name the scenario cannot know.
 */
static const char conversation[] =
    "rm \"$d/bundle\"\n"
    "say() { echo \"" BUNDLE_MARK "$*\"; }\n"
    "\"$program\" version >/dev/null || exit\n"
    "read -r token </proc/sys/kernel/random/uuid\n"
    "say ready \"$token\"\n"
    "while read -r verb whose index count date && [ \"$verb\" != go ]; do\n"
    "    [ \"$verb\" != clock ] || say clock \"$(date +%s.%N)\"\n"
    "    [ \"$whose\" != \"$token\" ] || { shard=$index shards=$count start=$date; }\n"
    "done\n"
    "[ \"$verb\" = go ] || exit\n"
    "exec 3<&0\n"
    "run --json --shard \"$shard/$shards\" --start-at \"$start\" - \\\n"
    "    <\"$d/scenario\" >\"$d/report\" 3<&- 4<\"$d\" &\n"
    "pid=$!\n"
    "(\n"
    "    trap '' PIPE HUP\n"
    "    while beat=$(timeout \"$silence\" head -c 1) && [ -n \"$beat\" ]; do\n"
    "        [ \"$beat\" = . ] || kill \"$pid\"\n"
    "        say alive\n"
    "    done\n"
    "    kill \"$pid\"\n"
    ") <&3 2>/dev/null &\n"
    "watcher=$!\n"
    "wait \"$pid\"\n"
    "status=$?\n"
    "kill \"$watcher\" 2>/dev/null\n"
    "sed 's/^/" BUNDLE_MARK "report /' \"$d/report\"\n"
    "say exit \"$status\"\n";

struct packer {
    const char *folder;
    struct evbuffer *script, *files;
    json_t *copies; /* each file's path on the hosts, by its path here */
    struct error *error;
};

static void add_quoted(struct evbuffer *script, const char *text)
{
    evbuffer_add_printf(script, "'");
    for (; *text; text++) {
        if (strncmp(text, SHARD_WORD, strlen(SHARD_WORD)) == 0) {
            evbuffer_add_printf(script, "'\"$shard\"'");
            text += strlen(SHARD_WORD) - 1;
        } else if (*text == '\'') {
            evbuffer_add_printf(script, "'\\''");
        } else {
            evbuffer_add(script, text, 1);
        }
    }
    evbuffer_add_printf(script, "'");
}

/* For the file that is about to join `files`. The script's own length comes as its argument. */
static void add_unpacking(struct packer *packer, const char *name, size_t size)
{
    evbuffer_add_printf(packer->script,
                        "tail -c +$(($1 + %zu)) \"$d/bundle\" | head -c %zu >\"$d/%s\" || exit\n",
                        evbuffer_get_length(packer->files) + 1, size, name);
}

static bool pack_file(struct packer *packer, const char *path)
{
    struct stat status;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (fd < 0)
        return fail_input(packer->error, "%s: cannot open it, to copy it: %s", path,
                          strerror(errno));
    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode) || status.st_size == 0) {
        close(fd);
        return fail_input(
            packer->error,
            "%s: is empty or not a plain file, so it cannot be copied; save the input in one",
            path);
    }
    char name[32];
    snprintf(name, sizeof name, "input-%zu", json_object_size(packer->copies));
    add_unpacking(packer, name, (size_t)status.st_size);
    json_object_set_new_nocheck(packer->copies, path, json_sprintf("/proc/self/fd/4/%s", name));
    return evbuffer_add_file(packer->files, fd, 0, status.st_size) == 0 ||
           fail_running(packer->error, "%s: cannot read it: %s", path, strerror(errno));
}

/* Packs a file that a source names, and names its copy instead. */
static bool pack_input(json_t *name, void *context)
{
    struct packer *packer = context;
    char path[PATH_MAX];
    if (!path_join(packer->folder, json_string_value(name), path))
        return fail_input(packer->error, "%.60s...: the path is too long", json_string_value(name));
    return (json_object_get(packer->copies, path) || pack_file(packer, path)) &&
           json_string_set(name, json_string_value(json_object_get(packer->copies, path))) == 0;
}

static void finish_script(struct packer *packer, const struct fleet_job *job,
                          const json_t *scenario)
{
    char *text = json_dumps(scenario, JSON_COMPACT);
    add_unpacking(packer, "scenario", strlen(text));
    evbuffer_add(packer->files, text, strlen(text));
    free(text);
    evbuffer_add_printf(packer->script, "silence=%.3f\nprogram=", nanos_to_seconds(job->timeout));
    add_quoted(packer->script, job->program);
    evbuffer_add_printf(packer->script, "\nrun() { exec \"$program\" run");
    for (size_t i = 0; i < json_array_size(job->arguments); i++) {
        evbuffer_add_printf(packer->script, " ");
        add_quoted(packer->script, json_string_value(json_array_get(job->arguments, i)));
    }
    evbuffer_add_printf(packer->script, " \"$@\"; }\n%s", conversation);
}

bool bundle_make(struct bundle *bundle, const struct fleet_job *job, struct error *error)
{
    struct document document;
    if (!document_load(&document, job->scenario, error))
        return false;
    char *path = must_copy_text(job->scenario);
    struct packer packer = {dirname(path), evbuffer_new(), evbuffer_new(), json_object(), error};
    bool packed =
        paths_visit_inputs(json_object_get(document.root, "sources"), pack_input, &packer) &&
        paths_visit_certificates(json_object_get(document.root, "outputs"), pack_input, &packer);
    if (packed) {
        finish_script(&packer, job, document.root);
        size_t script_size = evbuffer_get_length(packer.script);
        evbuffer_add_buffer(packer.script, packer.files);
        bundle->bytes = packer.script;
        snprintf(
            bundle->command, sizeof bundle->command,
            "sh -c 'd=$(mktemp -d) || exit; trap \"rm -rf \\\"\\$d\\\"\" EXIT; trap exit PIPE; "
            "head -c $2 >\"$d/bundle\" && [ $(wc -c <\"$d/bundle\") = $2 ] && "
            "head -c $1 \"$d/bundle\" >\"$d/script\" && . \"$d/script\"' sh %zu %zu",
            script_size, evbuffer_get_length(bundle->bytes));
    } else {
        evbuffer_free(packer.script);
    }
    evbuffer_free(packer.files);
    json_decref(packer.copies);
    free(path);
    document_free(&document);
    return packed;
}
