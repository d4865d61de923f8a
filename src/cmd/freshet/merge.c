/* freshet merge */
#include "lab/fleet/merge.h"

#include <stdlib.h>

#include "cmd/freshet/commands.h"
#include "cmd/freshet/report_files.h"
#include "util/log.h"
#include "util/text.h"
#include "util/text_file.h"

#define MOST_NAMED 20

static bool check_complete(const json_t *report, struct error *error)
{
    const json_t *missing = json_object_get(report, "missing");
    size_t count = json_array_size(missing);
    size_t all = count + json_array_size(json_object_get(report, "shards"));
    char names[400] = "";
    for (size_t i = 0; i < count && i < MOST_NAMED; i++)
        text_append(names, sizeof names, "%s%.0f/%zu", i ? ", " : "",
                    json_number_value(json_array_get(missing, i)), all);
    return count == 0 ||
           fail_input(
               error,
               "missing from the set: shard %s%s; name every shard's report, or add --partial",
               names, count > MOST_NAMED ? " and more" : "");
}

static int merge_reports(const struct command_line *line)
{
    struct error error;
    struct merge merge = {0};
    bool valid =
        (line->word_count > 0 || fail_input(&error, "name the reports to add up; see --help")) &&
        report_files_check(line, &error);
    for (size_t i = 0; valid && i < line->word_count; i++) {
        char *text = text_file_load(line->words[i], &error);
        valid = text && merge_add(&merge, line->words[i], text, &error);
        free(text);
    }
    json_t *report = merge_finish(&merge);
    if (valid && (flags_has(line, "partial") || check_complete(report, &error)))
        return command_conclude(line, "run", report, report_print_run, stdout);
    json_decref(report);
    return log_failure(&error);
}

static const struct flag own_flags[] = {
    {"partial", 0, NULL, "accept a set that lacks some shards"},
    {0},
};

static const struct flag_group groups[] = {
    {"The reports", own_flags}, {"Other", report_file_flags}, {"", report_flags}, {0}};

const struct command merge_command = {
    .name = "merge",
    .summary = "add up the reports of a run's shards",
    .help = {"freshet merge REPORT... [FLAG...]\n\nAdds up JSON reports, histograms included.",
             groups, "  freshet merge shard0.json shard1.json shard2.json\n"},
    .run = merge_reports,
};
