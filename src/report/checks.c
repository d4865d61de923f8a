#include "report/checks.h"

#include <math.h>
#include <string.h>

#include "report/report.h"
#include "util/text.h"

static void explain(struct check_words *words)
{
    char *sentence = words->sentence;
    size_t room = sizeof words->sentence;
    if (words->metric == METRIC_MISSED) {
        words->label = "packets that the tester failed to send";
        text_append(sentence, room,
                    "the tester %s its load: it dropped or skipped %s of the packets, where %s is "
                    "allowed",
                    words->passed ? "sent" : "did not send", words->value.text, words->limit.text);
    } else if (words->metric == METRIC_SCALE) {
        words->label = "largest scale that met the limits";
        text_append(sentence, room, "%s%s",
                    words->passed ? "a load that meets the limits was found, at a scale of "
                                  : "no load met the limits, not even the least tried",
                    words->passed ? words->value.text : "");
    }
}

struct check_words check_words_of(const json_t *check)
{
    enum metric kind = metric_find(report_text(check, "metric"));
    const struct metric_kind *metric = &metric_kinds[kind];
    struct check_words words = {.name = report_text(check, "name"),
                                .metric = kind,
                                .label = "",
                                .bound = metric->is_lower_limit ? "at least" : "at most",
                                .passed = json_is_true(json_object_get(check, "passed"))};
    enum figure figure = metric->unit;
    if (strncmp(report_text(check, "unit"), "bps", 3) == 0)
        figure = FIGURE_BPS;
    double value = figure_number(check, "value");
    words.figure = figure;
    words.is_measured = !isnan(value);
    words.limit = figure_phrase(report_number(check, "limit"), figure);
    words.value = isnan(value) ? (struct phrase){"not measured"} : figure_phrase(value, figure);
    const char *limited_by = report_text(check, "limited_by");
    if (isnan(value) && strcmp(limited_by, "receiver") == 0)
        words.value = (struct phrase){"hidden by the receiver's own drops"};
    else if (isnan(value) && strcmp(limited_by, "link") == 0)
        words.value = (struct phrase){"unknown while the link was down"};
    else if (isnan(value) && strcmp(limited_by, "generator") == 0)
        words.value = (struct phrase){"hidden by the tester's own failures"};
    else if (*limited_by)
        snprintf(words.cause.text, sizeof words.cause.text, " (limited by %s)", limited_by);
    explain(&words);
    return words;
}

json_t *checks_by_subject(const json_t *report)
{
    json_t *index = json_object();
    size_t position;
    json_t *check;
    json_array_foreach (figure_find(report, "verdict.checks"), position, check) {
        /* A name is the subject, if there is one, and then the metric. */
        const char *name = report_text(check, "name");
        const char *space = strrchr(name, ' ');
        size_t length = space ? (size_t)(space - name) : 0;
        if (!json_object_getn(index, name, length))
            json_object_setn_new_nocheck(index, name, length, json_array());
        json_array_append(json_object_getn(index, name, length), check);
    }
    return index;
}
