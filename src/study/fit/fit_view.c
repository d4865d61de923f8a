/* The report of `fit`, for people. */
#include <ctype.h>
#include <string.h>

#include "report/prose.h"
#include "report/report.h"
#include "study/reports.h"
#include "util/json_build.h"
#include "util/text.h"

#define MOST_FIELDS 24

static const struct page_field facts[] = {
    {"Input", "input", FIGURE_TEXT},
    {"Model", "model", FIGURE_TEXT},
    {"Packet rate", "pps", FIGURE_PPS},
    {"Bit rate", "bps", FIGURE_BPS},
    {0},
};

/* For the models whose arrivals are no packets. */
static const struct page_field arrival_facts[] = {
    {"Input", "input", FIGURE_TEXT},
    {"Model", "model", FIGURE_TEXT},
    {"Arrivals a second", "pps", FIGURE_NUMBER},
    {0},
};

static const struct page_field tried_fields[] = {
    {"Model", "model", FIGURE_TEXT},
    {"Outcome", "outcome", FIGURE_TEXT},
    {"Missed", "why", FIGURE_TEXT},
    {0},
};

/* These record a search. They stay in the JSON, and the comparison says more to a reader. */
#define SEARCH_DETAILS "tried objective"

/* The members of a fitter's details, labelled by their keys. */
struct fields {
    struct page_field at[MOST_FIELDS + 1];
    char labels[MOST_FIELDS][LABEL_BYTES];
    size_t count;
};

static void label_key(const char *key, char label[LABEL_BYTES])
{
    bool is_initials = words_find("bic aic scv rss ks dscp ar ma", key) >= 0;
    snprintf(label, LABEL_BYTES, "%s",
             strcmp(key, "pps") == 0   ? "Packet rate"
             : strcmp(key, "bps") == 0 ? "Bit rate"
                                       : key);
    if (strcmp(key, "ip_version") == 0)
        snprintf(label, LABEL_BYTES, "IP version");
    if (strcmp(key, "pace_factor") == 0)
        snprintf(label, LABEL_BYTES, "Pace over the trace's");
    for (char *letter = label; *letter; letter++)
        if (*letter == '_')
            *letter = ' ';
        else if (letter == label || is_initials)
            *letter = (char)toupper((unsigned char)*letter);
}

static enum figure figure_of(const char *key, const json_t *value)
{
    if (!json_is_number(value))
        return FIGURE_TEXT;
    if (strcmp(key, "pps") == 0 || strcmp(key, "bps") == 0)
        return *key == 'p' ? FIGURE_PPS : FIGURE_BPS;
    if (words_find("mean_stay group_window mean_think mean_visit median_duration", key) >= 0)
        return FIGURE_TIME;
    if (words_find("mean_bytes median_bytes burst_bytes", key) >= 0)
        return FIGURE_BYTES;
    if (words_find("share loss", key) >= 0)
        return FIGURE_FRACTION;
    return json_is_integer(value) && json_integer_value(value) >= 0 ? FIGURE_COUNT : FIGURE_NUMBER;
}

static void add_fields(struct fields *fields, json_t *object)
{
    const char *key;
    json_t *value;
    json_object_foreach (object, key, value) {
        bool is_new = !json_is_object(value) && !json_is_array(value) && !json_is_null(value);
        for (size_t i = 0; i < fields->count; i++)
            is_new &= strcmp(fields->at[i].path, key) != 0;
        if (!is_new || fields->count == MOST_FIELDS)
            continue;
        label_key(key, fields->labels[fields->count]);
        fields->at[fields->count] =
            (struct page_field){fields->labels[fields->count], key, figure_of(key, value)};
        fields->count++;
    }
}

static void write_details(struct view view, json_t *details)
{
    const char *key;
    json_t *rows;
    struct fields plain = {0};
    add_fields(&plain, details);
    if (plain.count > 0)
        view_facts(view, details, plain.at);
    json_object_foreach (details, key, rows) {
        struct fields columns = {0};
        char caption[LABEL_BYTES];
        for (size_t i = 0; i < json_array_size(rows); i++)
            add_fields(&columns, json_array_get(rows, i));
        label_key(key, caption);
        if (columns.count > 0 && words_find(SEARCH_DETAILS, key) < 0)
            view_table(view, caption, rows, columns.at);
    }
}

static void write_tried(struct view view, const json_t *tried)
{
    json_t *rows = json_deep_copy(tried);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        const json_t *failures = json_object_get(row, "failures");
        const char *first = json_string_value(json_array_get(failures, 0));
        if (json_is_true(json_object_get(row, "profile")))
            report_set(row, "model", json_sprintf("%s + profile", report_text(row, "model")));
        if (json_array_size(failures) > 1)
            report_set(row, "why",
                       json_sprintf("%s, and %zu more", first, json_array_size(failures) - 1));
        else if (first)
            report_set(row, "why", json_string(first));
    }
    view_new_table(view,
                   "The models that were fitted, simplest first, and how their packets compare",
                   rows, tried_fields);
}

static void write_left_out(struct view view, const json_t *left_out)
{
    const char *title = "The scenario leaves out";
    json_t *sentences = json_array();
    for (size_t i = 0; i < json_array_size(left_out); i++)
        json_add_sentence(sentences, "- %s.", json_string_value(json_array_get(left_out, i)));
    if (view.is_page)
        page_heading(title, view.out);
    else
        fprintf(view.out, "\n%s:\n", title);
    (view.is_page ? page_paragraphs : prose_print)(sentences, view.out);
    json_decref(sentences);
}

static void write_fit(struct view view, const json_t *report)
{
    const json_t *comparison = json_object_get(report, "comparison");
    const char *outcome = report_text(comparison, "outcome");
    if (comparison)
        view_verdict(view, comparison,
                     strcmp(outcome, "match") == 0
                         ? "The scenario was written, and it matches the trace."
                     : strcmp(outcome, "differs") == 0
                         ? "The scenario was written, but it does NOT match the trace."
                         : "The scenario was written, and it may match the trace.");
    else
        fprintf(view.out, view.is_page ? "<p>%s</p>\n" : "%s\n",
                "The scenario was written, but not checked against the trace.");
    view_facts(view, report,
               words_find("flows users", report_text(report, "model")) >= 0 ? arrival_facts
                                                                            : facts);
    view_sentence(view, report_text(report, "reason"));
    view_link_and_flows(view, comparison);
    write_left_out(view, json_object_get(report, "left_out"));
    if (view.is_page && json_array_size(json_object_get(report, "notes")) > 0)
        page_heading("Notes", view.out);
    view_notes(view, json_object_get(report, "notes"));
    if (view.is_page && (json_object_get(report, "tried") ||
                         json_object_size(json_object_get(report, "details")) > 0))
        page_heading("The fit", view.out);
    write_tried(view, json_object_get(report, "tried"));
    write_details(view, json_object_get(report, "details"));
    if (comparison && view.is_page)
        page_heading("Beside the trace", view.out);
    if (comparison)
        view_checks_and_queue(view, comparison);
}

void text_write_fit(const json_t *report, FILE *out)
{
    write_fit((struct view){out, false}, report);
}

void html_write_fit(const json_t *report, FILE *out)
{
    write_fit((struct view){out, true}, report);
}
