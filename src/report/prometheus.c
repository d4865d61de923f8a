#include "report/prometheus.h"

#include <string.h>

#include "measure/stats.h"
#include "report/report.h"
#include "util/compiler.h"

/* The things that share metrics: one object, or a list whose names go under `label`. */
struct subjects {
    const char *prefix, *label;
    const json_t *json;
};

static void write_label(struct evbuffer *out, char opening, const char *label, const char *text)
{
    evbuffer_add_printf(out, "%c%s=\"", opening, label);
    while (*text) {
        size_t plain = strcspn(text, "\\\"\n");
        evbuffer_add(out, text, plain);
        text += plain;
        if (*text) {
            evbuffer_add_printf(out, "\\%c", *text == '\n' ? 'n' : *text);
            text++;
        }
    }
    evbuffer_add(out, "\"", 1);
}

/* `key` goes under the row's label, and may be NULL. */
static void write_sample(struct evbuffer *out, const struct subjects *subjects, const char *name,
                         const struct statistic *row, const char *key, double value)
{
    if (isnan(value))
        return;
    evbuffer_add_printf(out, "freshet_%s%s", subjects->prefix, row->metric);
    if (name)
        write_label(out, '{', subjects->label, name);
    if (key)
        write_label(out, name ? ',' : '{', row->label, key);
    /* Prometheus counts bytes, and never bits. */
    evbuffer_add_printf(out, "%s %.16g\n", name || key ? "}" : "",
                        row->unit == FIGURE_BPS ? value / 8 : value);
}

static double number_of(const json_t *value)
{
    return json_is_boolean(value)  ? (double)json_is_true(value)
           : json_is_number(value) ? json_number_value(value)
                                   : NAN;
}

static void write_subject(struct evbuffer *out, const struct subjects *subjects,
                          const struct statistic *row, const char *parent, const json_t *subject)
{
    const char *name = subjects->label ? report_text(subject, "name") : NULL;
    const json_t *holder = parent ? json_object_get(subject, parent) : subject;
    json_t *value = json_object_get(holder, row->name);
    for (const char *const *word = row->words; word && *word; word++)
        write_sample(out, subjects, name, row, row->label ? *word : NULL,
                     strcmp(report_text(holder, row->name), *word) == 0);
    write_sample(out, subjects, name, row, NULL, number_of(value));
    const char *key;
    json_t *member;
    json_object_foreach (value, key, member)
        write_sample(out, subjects, name, row, key, number_of(member));
    /* A counter must be there at 0, or its first increase goes unseen. */
    for (const struct statistic *each = row->members; each && each->name; each++)
        if (each->member.type == MEMBER_COUNTER && !json_object_get(value, each->name))
            write_sample(out, subjects, name, row, each->name, 0);
}

/* NOLINTNEXTLINE(misc-no-recursion): it goes one object deep, into `parent` */
static void write_metrics(struct evbuffer *out, struct subjects subjects,
                          const struct statistic *rows, const char *parent)
{
    for (const struct statistic *row = rows; subjects.json && row && row->name; row++) {
        if (!*row->name)
            write_metrics(out, subjects, row->members, parent);
        if (!row->metric && !parent && row->merge == MERGE_MEMBERS &&
            row->member.type != MEMBER_POINTER)
            write_metrics(out, subjects, row->members, row->name);
        if (!row->metric || (row->is_total && subjects.label))
            continue;
        evbuffer_add_printf(out, "# HELP freshet_%s%s %s\n# TYPE freshet_%s%s %s\n",
                            subjects.prefix, row->metric, row->help, subjects.prefix, row->metric,
                            strstr(row->metric, "_total") ? "counter" : "gauge");
        if (!subjects.label)
            write_subject(out, &subjects, row, parent, subjects.json);
        for (size_t i = 0; i < json_array_size(subjects.json); i++)
            write_subject(out, &subjects, row, parent, json_array_get(subjects.json, i));
    }
}

static json_t *index_by_name(const json_t *list)
{
    json_t *index = json_object();
    for (size_t i = 0; i < json_array_size(list); i++)
        json_object_set(index, report_text(json_array_get(list, i), "name"),
                        json_array_get(list, i));
    return index;
}

/* That member of each item that has it, with the item's name. NULL where none has. */
static json_t *named_members(const json_t *list, const char *key)
{
    json_t *members = NULL;
    for (size_t i = 0; i < json_array_size(list); i++) {
        json_t *member = json_copy(json_object_get(json_array_get(list, i), key));
        if (!member)
            continue;
        members = members ? members : json_array();
        json_object_set(member, "name", json_object_get(json_array_get(list, i), "name"));
        json_array_append_new(members, member);
    }
    return members;
}

void prometheus_write(const json_t *summary, struct evbuffer *out)
{
    const json_t *sources = json_object_get(summary, "sources");
    const json_t *received = json_object_get(summary, "received");
    json_t *measured = index_by_name(json_object_get(received, "sources"));
    json_t *listed = received ? json_array() : NULL;
    for (size_t i = 0; i < json_array_size(sources); i++)
        json_array_append(
            listed, json_object_get(measured, report_text(json_array_get(sources, i), "name")));
    json_t *connections = named_members(sources, "connections");
    json_t *requests = named_members(sources, "requests");
    const struct {
        struct subjects subjects;
        const struct statistic *rows;
    } parts[] = {
        {{"", NULL, summary}, run_rows},
        {{"source_", "source", sources}, source_rows},
        {{"", NULL, json_object_get(summary, "connections")}, connection_rows},
        {{"", NULL, json_object_get(summary, "requests")}, request_rows},
        {{"served_", NULL, json_object_get(summary, "served")}, served_rows},
        {{"source_", "source", connections}, connection_rows},
        {{"source_", "source", requests}, request_rows},
        {{"output_", "output", json_object_get(summary, "outputs")}, output_rows},
        {{"received_", NULL, received}, received_rows},
        {{"source_received_", "source", listed}, received_source_rows},
        {{"port_received_", "port", json_object_get(received, "ports")}, port_rows},
        {{"verdict_", NULL, json_object_get(summary, "verdict")}, verdict_rows},
    };
    for (size_t i = 0; i < LENGTH(parts); i++)
        write_metrics(out, parts[i].subjects, parts[i].rows, NULL);
    json_decref(connections);
    json_decref(requests);
    json_decref(listed);
    json_decref(measured);
}

static void hold(json_t *entry, const json_t *previous)
{
    static const char *const keys[] = {"packets", "bytes"};
    /* A recall leaves this sum alone, so it falls only when a name is used again. */
    uint64_t offered = report_count(entry, "packets") + report_count(entry, "dropped");
    report_set(entry, "offered", json_integer((json_int_t)offered));
    if (offered < report_count(previous, "offered"))
        return;
    for (size_t i = 0; i < LENGTH(keys); i++)
        if (report_count(entry, keys[i]) < report_count(previous, keys[i]))
            json_object_set(entry, keys[i], json_object_get(previous, keys[i]));
}

void prometheus_hold_counts(json_t *summary, const json_t *previous)
{
    static const char *const lists[] = {"sources", "outputs"};
    hold(summary, previous);
    for (size_t i = 0; i < LENGTH(lists); i++) {
        json_t *earlier = index_by_name(json_object_get(previous, lists[i]));
        size_t index;
        json_t *entry;
        json_array_foreach (json_object_get(summary, lists[i]), index, entry)
            hold(entry, json_object_get(earlier, report_text(entry, "name")));
        json_decref(earlier);
    }
}
