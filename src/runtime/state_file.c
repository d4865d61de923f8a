#include "runtime/state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <float.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "measure/verdict.h"
#include "util/file_replace.h"
#include "util/files.h"
#include "util/log.h"

/* On a file of its own, since the state's is replaced at each change. */
static bool lock(struct state_file *state, struct error *error)
{
    char path[PATH_MAX];
    errno = ENAMETOOLONG;
    if (snprintf(path, sizeof path, "%s.lock", state->path) < PATH_MAX)
        state->lock_fd = open(path, O_RDONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0666);
    if (state->lock_fd < 0)
        return fail_input(error, "cannot create %.400s: %s; keep the state in a writable folder",
                          path, strerror(errno));
    return flock(state->lock_fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK ||
           fail_running(error, "another daemon keeps its state in %.400s; name another file",
                        state->path);
}

static bool check_source(const struct node *entry)
{
    struct node source = node_member(entry, "source");
    return node_require(entry, "source") && node_require(&source, "");
}

static bool check_started(struct node entry)
{
    double date;
    struct node source = node_member(&entry, "source");
    const char *name;
    return node_keys(entry, "source starts_at ends_at", "") && check_source(&entry) &&
           node_require(&source, "name") && node_text(node_member(&source, "name"), &name) &&
           node_quantity(node_member(&entry, "starts_at"), DIMENSION_NONE, 0, LIMIT_EXACT, &date) &&
           node_quantity(node_member(&entry, "ends_at"), DIMENSION_NONE, 0, LIMIT_EXACT, &date);
}

struct adjustment {
    const char *name;
    uint64_t count;
    double factor;
    bool paused, stopped;
};

static bool read_adjustment(struct node entry, struct adjustment *read)
{
    *read = (struct adjustment){0};
    return node_keys(entry, "name source count factor paused stopped", "") &&
           check_source(&entry) && node_require(&entry, "name count factor") &&
           node_text(node_member(&entry, "name"), &read->name) &&
           node_whole(node_member(&entry, "count"), 0, LIMIT_COPIES, &read->count) &&
           node_quantity(node_member(&entry, "factor"), DIMENSION_NONE, 0, LIMIT_FACTOR,
                         &read->factor) &&
           node_flag(node_member(&entry, "paused"), &read->paused) &&
           node_flag(node_member(&entry, "stopped"), &read->stopped);
}

static bool check_failure(struct node entry)
{
    const char *text = NULL;
    double number;
    bool passed = false;
    struct node value = node_member(&entry, "value");
    return node_keys(entry, "name metric limit value passed limited_by unit", "") &&
           node_require(&entry, "name metric limit") &&
           node_text(node_member(&entry, "name"), &text) &&
           node_text(node_member(&entry, "metric"), &text) &&
           node_text(node_member(&entry, "limited_by"), &text) &&
           node_text(node_member(&entry, "unit"), &text) &&
           node_quantity(node_member(&entry, "limit"), DIMENSION_NONE, 0, DBL_MAX, &number) &&
           (json_is_null(value.json) ||
            node_quantity(value, DIMENSION_NONE, -DBL_MAX, DBL_MAX, &number)) &&
           node_flag(node_member(&entry, "passed"), &passed);
}

static bool check_form(struct node root)
{
    uint64_t version = 0;
    struct node outputs = node_member(&root, "outputs");
    struct node started = node_member(&root, "started");
    struct node configured = node_member(&root, "configured");
    struct node failures = node_member(&root, "failures");
    if (!node_require(&root, "version") ||
        !node_whole(node_member(&root, "version"), 1, LIMIT_EXACT, &version))
        return false;
    if (version > STATE_VERSION)
        return node_fail(node_member(&root, "version"),
                         "this release reads states up to version %d; upgrade Freshet",
                         STATE_VERSION);
    bool valid = node_keys(root, "version outputs started configured failures", "") &&
                 node_require(&root, "outputs started configured") && node_require(&outputs, "") &&
                 node_list(started, 0, LIMIT_SOURCES) && node_list(configured, 0, LIMIT_SOURCES) &&
                 (!failures.json || node_list(failures, 0, MOST_EARLIER_FAILURES));
    for (size_t i = 0; valid && i < json_array_size(failures.json); i++)
        valid = check_failure(node_item(&failures, i));
    for (size_t i = 0; valid && i < json_array_size(started.json); i++)
        valid = check_started(node_item(&started, i));
    for (size_t i = 0; valid && i < json_array_size(configured.json); i++)
        valid = read_adjustment(node_item(&configured, i), &(struct adjustment){0});
    return valid;
}

static bool load(struct state_file *state, struct error *error)
{
    struct stat status;
    if (stat(state->path, &status) != 0 || status.st_size == 0)
        return true;
    if (document_load(&state->stored, state->path, error)) {
        if (check_form(node_root(state->stored.root, NULL, error)))
            return true;
        document_explain(&state->stored, error);
    }
    struct error cause = *error;
    return fail_input(error, "%.600s (the state file is unchanged; move it away to start afresh)",
                      cause.text);
}

struct state_file *state_file_open(const char *path, struct error *error)
{
    struct stat status;
    if (strcmp(path, "-") == 0 || (stat(path, &status) == 0 && !S_ISREG(status.st_mode))) {
        error_set(error, STATUS_BAD_INPUT, "the state, %.400s, is not a plain file; name one",
                  path);
        return NULL;
    }
    struct state_file *state = must_allocate(1, sizeof *state);
    *state = (struct state_file){must_copy_text(path), .lock_fd = -1, .next_save = NEVER};
    if (file_check_replaceable(path, error) && lock(state, error) && load(state, error))
        return state;
    state_file_close(state);
    return NULL;
}

void state_file_unlock(struct state_file *state)
{
    if (state)
        flock(state->lock_fd, LOCK_UN);
}

void state_file_close(struct state_file *state)
{
    if (!state)
        return;
    if (state->lock_fd >= 0)
        close(state->lock_fd);
    document_free(&state->stored);
    stats_free(verdict_rows, state->restored);
    json_decref(state->restored_json);
    json_decref(state->failures);
    free(state->path);
    free(state);
}

/* As after a reload, a source that the config now defines otherwise starts anew. */
static bool adjust_source(struct source *source, json_t *entry)
{
    struct error error;
    struct adjustment kept;
    read_adjustment(node_root(entry, NULL, &error), &kept);
    struct load load = source_load(source, (uint32_t)kept.count, kept.factor);
    if (!json_equal(json_object_get(entry, "source"), source->json)) {
        log_info("\"%s\" has changed in the config, so it starts as that says", source->name);
        return false;
    }
    if (kept.stopped) /* so that it sends nothing until the runtime stops it */
        return source->starts_paused = true;
    if ((kept.count != source->count && source->why_count_is_fixed) ||
        !source_load_fits(source, load, load.copies, memory_available(), &error)) {
        log_warning("\"%s\" cannot take its last load again, so it starts as the config says",
                    source->name);
        return false;
    }
    source->count = (uint32_t)kept.count;
    source->factor = kept.factor;
    source->starts_paused = kept.paused;
    return true;
}

void state_file_adjust_config(struct state_file *state, struct scenario *config)
{
    json_t *configured = json_object_get(state->stored.root, "configured");
    json_t *entries = json_object();
    json_t *taken = json_object();
    size_t index;
    json_t *entry;
    json_array_foreach (configured, index, entry)
        json_object_set(entries, json_string_value(json_object_get(entry, "name")), entry);
    json_array_foreach (json_object_get(state->stored.root, "started"), index, entry)
        json_object_set(
            taken, json_string_value(json_object_get(json_object_get(entry, "source"), "name")),
            json_true());
    /* The list is left with what applies, for the runtime to finish. */
    json_array_clear(configured);
    for (size_t i = 0; i < config->source_count; i++) {
        struct source *source = config->sources[i];
        entry = json_object_get(entries, source->name);
        if (json_object_get(taken, source->name)) {
            log_warning(
                "the config's \"%s\" does not start, because a client's source of that name is "
                "restored from %s; to run both, rename the config's",
                source->name, state->path);
            source->starts_paused = true;
            json_array_append_new(configured,
                                  json_pack("{ss sb}", "name", source->name, "stopped", true));
        } else if (entry && adjust_source(source, entry)) {
            json_array_append(configured, entry);
        }
    }
    json_decref(entries);
    json_decref(taken);
}
