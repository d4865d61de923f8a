/* A report as JSON. Its flows are written one by one, and never all held as objects. */
#include <unistd.h>

#include "measure/flow_list.h"
#include "report/report.h"
#include "util/log.h"

#define INDENT 2

struct printer {
    FILE *out;
    int depth;
    const char *separator;
};

static void break_line(const struct printer *printer)
{
    fprintf(printer->out, "\n%*s", printer->depth * INDENT, "");
}

static int write_indented(const char *text, size_t length, void *context)
{
    const struct printer *printer = context;
    /* A line's end always comes alone, since those in strings are escaped. */
    if (length == 1 && *text == '\n')
        break_line(printer);
    else
        fwrite_unlocked(text, 1, length, printer->out);
    return 0;
}

static void print_plain(const json_t *value, struct printer *printer)
{
    /* Sixteen digits keep a date to the microsecond, and still print 0.1 as 0.1. */
    if (json_dump_callback(value, write_indented, printer,
                           JSON_INDENT(INDENT) | JSON_REAL_PRECISION(16) | JSON_ENCODE_ANY) == 0)
        return;
    log_at(LEVEL_ERROR, "cannot write the report: a part of it is not valid JSON");
    _exit(STATUS_FAILED);
}

static void begin_item(struct printer *printer)
{
    fputs(printer->separator, printer->out);
    printer->separator = ",";
    break_line(printer);
}

static bool print_flow(json_t *flow, void *printer)
{
    begin_item(printer);
    print_plain(flow, printer);
    return !ferror(((struct printer *)printer)->out);
}

static bool holds_flows(const json_t *object)
{
    return flow_list_is_packed(json_object_get(object, "flows")) ||
           flow_list_is_packed(json_object_get(json_object_get(object, "received"), "flows"));
}

/* NOLINTNEXTLINE(misc-no-recursion): flows are at most two objects deep */
static void print_value(const json_t *value, struct printer *outer)
{
    struct printer inner = {outer->out, outer->depth + 1, ""};
    bool is_list = flow_list_is_packed(value);
    if (!is_list && !holds_flows(value)) {
        print_plain(value, outer);
        return;
    }
    fputc(is_list ? '[' : '{', outer->out);
    flow_list_visit(value, print_flow, &inner);
    const char *key;
    json_t *member;
    json_object_foreach ((json_t *)value, key, member) {
        begin_item(&inner);
        fprintf(outer->out, "\"%s\": ", key);
        print_value(member, &inner);
    }
    break_line(outer);
    fputc(is_list ? ']' : '}', outer->out);
}

void report_print_json(const json_t *report, FILE *out)
{
    print_value(report, &(struct printer){out, 0, ""});
    fputc('\n', out);
}
