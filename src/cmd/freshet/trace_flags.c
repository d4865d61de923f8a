#include "cmd/freshet/trace_flags.h"

#include <sys/stat.h>

#include "cmd/common/scenario_flags.h"
#include "trace/pcap/reader.h"
#include "util/limits.h"

const struct flag column_flags[] = {
    {"columns", 0, "NAMES", "what a table holds: gap | gap,size | time | time,size | value"},
    {"time-column", 0, "COLUMN", "where the times or gaps are: a heading, or a number from 1"},
    {"size-column", 0, "COLUMN", "where the sizes are"},
    {0},
};

const struct flag excerpt_flags[] = {
    {"filter", 0, "BPF", "take only the packets that match, in tcpdump's syntax"},
    {"from", 0, "TIME", "begin this long after the trace does"},
    {"until", 0, "TIME", "end this long after the trace begins"},
    {0},
};

const struct flag seed_flags[] = {
    {"seed", 0, "N", "the random seed (default 1)"},
    {0},
};

bool read_seed(const struct node *flags, uint64_t *seed)
{
    *seed = 1;
    return node_whole(node_member(flags, "seed"), 0, LIMIT_EXACT, seed);
}

bool trace_choice_from_flags(const struct command_line *line, struct trace_choice *choice,
                             struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    int columns = COLUMNS_UNKNOWN;
    *choice = (struct trace_choice){.time_column = flags_text(line, "time-column"),
                                    .size_column = flags_text(line, "size-column"),
                                    .filter = flags_text(line, "filter"),
                                    .keeps_flows = true};
    if (!node_word(node_member(&flags, "columns"), TRACE_COLUMN_WORDS, &columns) ||
        !node_span(node_member(&flags, "from"), &choice->from) ||
        !node_span(node_member(&flags, "until"), &choice->until)) {
        flags_explain(line, error);
        return false;
    }
    choice->columns = (enum trace_columns)columns;
    return !flags_has(line, "until") || choice->until > choice->from ||
           fail_input(error, "--until: %s is not after --from; both count from the trace's start",
                      flags_text(line, "until"));
}

bool workload_from_flags(const struct command_line *line, const char *path,
                         struct workload *workload, struct error *error)
{
    struct trace_choice choice;
    struct input input;
    return trace_choice_from_flags(line, &choice, error) && trace_open(path, &input, error) &&
           workload_read(&input, trace_name(path), &choice, workload, error);
}

static bool is_plain_file(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

static bool refuse_two_files(const char *one, const char *other, struct error *error)
{
    struct input input;
    if (!trace_open(one, &input, error))
        return false;
    bool is_capture = input_is_capture(&input);
    input_close(&input);
    return fail_input(error,
                      "\"%s\" and \"%s\" cannot both be the input; join them, as in `%s FILE... | "
                      "freshet analyze -`",
                      one, other,
                      is_capture                                     ? "mergecap -w -"
                      : strstr(one, ".zst") || strstr(other, ".zst") ? "zstdcat -f"
                                                                     : "zcat -f");
}

bool command_trace(const struct command_line *line, const char **path, struct error *error)
{
    if (line->word_count == 0)
        return fail_input(error, "name a capture or a table, or - for standard input; see --help");
    *path = line->words[0];
    if (line->word_count > 1 && is_plain_file(line->words[0]) && is_plain_file(line->words[1]))
        return refuse_two_files(line->words[0], line->words[1], error);
    return line->word_count == 1 ||
           fail_input(error,
                      "\"%s\" and \"%s\" cannot both be the input; name one file, and quote a "
                      "value that has a space",
                      line->words[0], line->words[1]);
}
