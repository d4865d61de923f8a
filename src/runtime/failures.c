/* The limits that sources have missed, which the state file keeps so that a restart hides none. */
#include "measure/verdict.h"
#include "report/report.h"
#include "runtime/runtime_private.h"
#include "util/log.h"
#include "util/task.h"

#define REVIEW_INTERVAL (200 * MILLISECOND)

/* With very many sources, the pause between reviews is this many times their length. */
#define REVIEW_REST 10

void failures_restore(struct runtime *runtime, struct state_file *state)
{
    state->restored_json =
        json_pack("{sO*}", "checks", json_object_get(state->stored.root, "failures"));
    state->restored = stats_from_json(verdict_rows, state->restored_json);
    for (size_t i = 0; i < runtime->sources.count; i++)
        runtime->sources.each[i]->is_continued = true;
    if (state->restored->checks.count > 0)
        log_warning("limits were missed before the restart, so the verdict stays failed until a "
                    "`clear`; `stats` lists them");
}

static bool is_selected(const struct check *check, struct selection selection)
{
    const char *name = json_string_value(check->name);
    bool is_own = selection.is_whole_run;
    for (size_t i = 0; !is_own && i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        if (!source->is_continued || strncmp(name, source->name, strlen(source->name)) != 0)
            continue;
        json_t *subject = verdict_earlier_subject(source->name);
        is_own = strncmp(name, json_string_value(subject), json_string_length(subject)) == 0;
        json_decref(subject);
    }
    return is_own;
}

void failures_report(const struct runtime *runtime, struct selection selection,
                     struct verdict *verdict)
{
    const struct verdict *restored = runtime->state ? runtime->state->restored : NULL;
    for (size_t i = 0; restored && i < restored->checks.count; i++)
        if (is_selected(&restored->checks.items[i], selection))
            verdict_copy_failures(verdict,
                                  &(struct verdict){.checks = {&restored->checks.items[i], 1}});
}

void failures_forget(struct runtime *runtime, struct selection selection)
{
    struct verdict *restored = runtime->state ? runtime->state->restored : NULL;
    if (!restored)
        return;
    size_t kept = 0;
    for (size_t i = 0; i < restored->checks.count; i++) {
        if (is_selected(&restored->checks.items[i], selection))
            json_decref(restored->checks.items[i].name);
        else
            restored->checks.items[kept++] = restored->checks.items[i];
    }
    restored->checks.count = kept;
}

static struct verdict *find_failures(struct runtime *runtime)
{
    struct verdict *failures = verdict_create();
    struct receiver *receiver = runtime->ports.receiver;
    verdict_copy_failures(failures, runtime->state->restored);
    if (runtime->sources.earlier_outcomes.failures)
        verdict_copy_failures(failures, runtime->sources.earlier_outcomes.failures);
    if (receiver) {
        receiver_own_drops(receiver); /* so that the device is not blamed for the latest */
        meter_judge_retired(receiver_borrow(receiver), failures);
        receiver_give_back(receiver);
    }
    for (size_t i = 0; i < runtime->sources.count; i++) {
        const struct live_source *source = runtime->sources.each[i];
        if (!expectations_any(&source->expect))
            continue;
        if (source->has_outcomes)
            outcomes_judge_so_far(source, failures);
        else
            receiving_judge_so_far(&runtime->receiving, source, failures);
        task_yield(MEANWHILE_CHANGES);
    }
    return failures;
}

/* The first of each name. */
static json_t *list_distinct(struct verdict *failures)
{
    json_t *verdict = stats_finish(verdict_rows, failures);
    json_t *seen = json_object();
    json_t *list = json_array();
    size_t index;
    json_t *check;
    json_array_foreach (json_object_get(verdict, "checks"), index, check) {
        const char *name = report_text(check, "name");
        if (json_array_size(list) < MOST_EARLIER_FAILURES && !json_object_get(seen, name))
            json_array_append(list, check);
        json_object_set(seen, name, json_null());
    }
    json_decref(seen);
    json_decref(verdict);
    return list;
}

/* Values move with every packet, so they can wait for the next regular save. */
static bool have_same_names(const json_t *some, const json_t *others)
{
    bool are_same = json_array_size(some) == json_array_size(others);
    for (size_t i = 0; are_same && i < json_array_size(some); i++)
        are_same = json_equal(json_object_get(json_array_get(some, i), "name"),
                              json_object_get(json_array_get(others, i), "name"));
    return are_same;
}

void failures_review(struct runtime *runtime)
{
    struct state_file *state = runtime->state;
    if (!state)
        return;
    while (runtime->clears > 0)
        task_sleep(MILLISECOND);
    runtime->reports++;
    state->next_review = NEVER;
    nanos began = workers_now(&runtime->workers);
    json_t *failures = list_distinct(find_failures(runtime));
    state->has_new_failures |= !have_same_names(failures, state->failures);
    if (!json_equal(failures, state->failures))
        state->next_save = nanos_min(state->next_save, began + SAVE_INTERVAL);
    json_decref(state->failures);
    state->failures = failures;
    nanos now = workers_now(&runtime->workers);
    state->next_review = now + nanos_max(REVIEW_INTERVAL, REVIEW_REST * (now - began));
    runtime->reports--;
}

void failures_review_if_due(struct runtime *runtime)
{
    const struct state_file *state = runtime->state;
    if (!state || workers_have_halted(&runtime->workers))
        return;
    /* The end of the last source may also be the last tick. */
    bool has_gone_idle = runtime->sources.live_count == 0 && state->live_saved > 0;
    if (has_gone_idle || state->next_review <= workers_now(&runtime->workers))
        failures_review(runtime);
}
