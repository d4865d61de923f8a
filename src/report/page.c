#include "report/page.h"

#include "measure/flow_list.h"
#include "report/markup.h"
#include <assert.h>

#define LONGEST_UNBROKEN 24   /* bytes in a cell */
#define MOST_UNBROKEN_ROWS 15 /* of a printed table */

/* The series' colours are Okabe and Ito's, which colour-blind readers can tell apart. */
static const char style[] =
    ":root{color-scheme:light dark;--ink:#1c2430;--faint:#5b6675;--rule:#dde2e8;--paper:#fff;"
    "--pass:#17692f;--fail:#b3261e}\n"
    "@media screen and "
    "(prefers-color-scheme:dark){:root{--ink:#e4e8ee;--faint:#9aa5b4;--rule:#333c48;"
    "--paper:#14181e;--pass:#6fd08c;--fail:#ff8a80}}\n"
    "body{font:15px/1.45 system-ui,sans-serif;color:var(--ink);background:var(--paper);"
    "max-width:1080px;margin:2em auto;padding:0 1em}\n"
    "h1{font-size:1.6em;margin-bottom:.2em;overflow-wrap:anywhere}h3{font-size:1.1em;margin:1.4em "
    "0 0}\n"
    ".byline{color:var(--faint);margin-top:0}.remark,pre{white-space:pre-wrap;overflow-wrap:"
    "anywhere}\n"
    "pre{font-size:13px;margin:.3em 0 1em;padding:.6em .8em;border:1px solid var(--rule)}\n"
    "h2{font-size:1.25em;margin-top:1.6em;border-bottom:1px solid var(--rule)}\n"
    "dl{display:grid;grid-template-columns:repeat(auto-fill,minmax(10.5em,1fr));gap:.8em 1em}\n"
    "dt,th,footer,.note,.legend{color:var(--faint);font-size:13px}\n"
    "dd{margin:0;overflow-wrap:anywhere}footer{margin-top:3em}\n"
    ".table{display:inline-block;vertical-align:top;min-width:calc(50% - 22px);max-width:100%;"
    "overflow-x:auto;margin:1em 16px .5em 0}\n"
    "table{border-collapse:collapse;font-size:14px;font-variant-numeric:tabular-nums}\n"
    "caption,figcaption{font-weight:600;text-align:left;padding-bottom:.3em}\n"
    "th,td{padding:.25em .6em;text-align:right;border-bottom:1px solid var(--rule)}\n"
    "td{white-space:nowrap}.text{text-align:left}\n"
    "td.long{white-space:normal;overflow-wrap:anywhere;min-width:12em}\n"
    ".pass{color:var(--pass)}.fail{color:var(--fail)}.unjudged{color:var(--faint)}\n"
    ".verdict{font-size:1.2em;font-weight:600;border:1px solid;border-left-width:8px;"
    "padding:.6em 1em}\n"
    ".warning{border-left:8px solid #e69f00;padding:.3em 1em}\n"
    "figure{display:inline-block;vertical-align:top;width:max(50% - 22px,380px);max-width:100%;"
    "margin:1em 16px .5em 0;break-inside:avoid}\n"
    "svg{display:block}text{font-size:12px;fill:var(--faint);text-anchor:middle}\n"
    "text.y{text-anchor:end}\n"
    "path{fill:none;stroke:currentColor;stroke-width:2;stroke-linecap:round;"
    "stroke-linejoin:round}\n"
    ".grid{stroke:var(--rule);stroke-width:1}.dots{stroke-width:7}\n"
    ".dashed{stroke-dasharray:4 6}.thin{stroke-width:1.2}.specks{stroke-width:3.5;opacity:.6}\n"
    ".limit{stroke:var(--fail);stroke-width:1.5;stroke-dasharray:7 5;stroke-linecap:butt}\n"
    ".outages{color:#e69f00;fill:currentColor;opacity:.35;stroke:none}\n"
    ".bars{fill:currentColor;fill-opacity:.3;stroke-width:.6}\n"
    ".legend{margin:0;padding:0;text-align:center}\n"
    ".legend li{display:inline-block;margin:0 .6em}\n"
    ".s0{color:#0072b2}.s1{color:#d55e00}.s2{color:#009e73}.s3{color:#cc79a7}\n"
    ".s4{color:#e69f00}.s5{color:#56b4e9}.s6{color:var(--ink)}.s7{color:#999}\n";

/* Two plots fit across A4 and Letter, and a long table may run over several pages. */
static const char print_style[] =
    "@page{margin:14mm}\n"
    "@media print{body{font-size:11px;margin:0;padding:0}table{font-size:9.5px}\n"
    "dt,th,footer,.note,.legend,pre{font-size:9px}th,td{padding:.2em .45em}\n"
    "figure{width:48.5%;margin:.8em 1% .3em "
    "0}.table{display:block;overflow:visible;margin-right:0}\n"
    "h2,h3,caption,h2+.note{break-after:avoid}tr,dl,.short{break-inside:avoid}\n"
    "details::details-content{content-visibility:visible}summary{list-style:none}}\n";

void page_begin(const char *title, FILE *out)
{
    fputs("<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
          "<meta http-equiv=\"Content-Security-Policy\" "
          "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
          "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n",
          out);
    markup_element("title", title, out);
    fprintf(out, "\n<style>\n%s%s</style>\n</head>\n<body>\n", style, print_style);
    markup_element("h1", title, out);
    fputc('\n', out);
}

void page_end(FILE *out)
{
    fputs("<footer>Freshet " PACKAGE_VERSION "</footer>\n</body>\n</html>\n", out);
}

void page_heading(const char *text, FILE *out)
{
    markup_element("h2", text, out);
    fputc('\n', out);
}

void page_subheading(const char *text, FILE *out)
{
    markup_element("h3", text, out);
    fputc('\n', out);
}

void page_note(const char *text, FILE *out)
{
    fputs("<p class=\"note\">", out);
    markup_text(text, out);
    fputs("</p>\n", out);
}

void page_paragraphs(const json_t *sentences, FILE *out)
{
    for (size_t i = 0; i < json_array_size(sentences); i++) {
        fputs("<p class=\"words\">", out);
        markup_text(json_string_value(json_array_get(sentences, i)), out);
        fputs("</p>\n", out);
    }
}

static void write_value(const json_t *value, enum figure figure, FILE *out)
{
    if (json_is_string(value))
        markup_text(json_string_value(value), out);
    else if (json_is_number(value))
        fputs(figure_phrase(json_number_value(value), figure).text, out);
    else if (!json_is_boolean(value))
        fputs("&#8211;", out);
    else if (figure != FIGURE_OUTCOME)
        fputs(json_is_true(value) ? "yes" : "no", out);
    else
        fputs(json_is_true(value) ? "<b class=\"pass\">pass</b>" : "<b class=\"fail\">fail</b>",
              out);
}

void page_facts(const json_t *object, const struct page_field *fields, FILE *out)
{
    fputs("<dl>\n", out);
    for (const struct page_field *field = fields; field->label; field++) {
        const json_t *value = figure_find(object, field->path);
        if (!value)
            continue;
        fputs("<div>", out);
        markup_element("dt", field->label, out);
        fputs("<dd>", out);
        write_value(value, field->figure, out);
        fputs("</dd></div>\n", out);
    }
    fputs("</dl>\n", out);
}

bool page_any_row_has(const json_t *rows, const char *path)
{
    for (size_t i = 0; i < json_array_size(rows) && i < PAGE_MOST_ROWS; i++)
        if (figure_find(json_array_get(rows, i), path))
            return true;
    return false;
}

/* With no row, the headings. */
static void write_row(const json_t *rows, const json_t *row, const struct page_field *fields,
                      FILE *out)
{
    const char *tag = row ? "td" : "th";
    fputs("<tr>", out);
    for (const struct page_field *field = fields; field->label; field++) {
        if (!page_any_row_has(rows, field->path))
            continue;
        bool is_text = field->figure == FIGURE_TEXT || field->figure == FIGURE_OUTCOME;
        bool is_long = json_string_length(figure_find(row, field->path)) > LONGEST_UNBROKEN;
        fprintf(out, "<%s%s>", tag,
                is_long   ? " class=\"text long\""
                : is_text ? " class=\"text\""
                          : "");
        if (row)
            write_value(figure_find(row, field->path), field->figure, out);
        else
            markup_text(field->label, out);
        fprintf(out, "</%s>", tag);
    }
    fputs("</tr>\n", out);
}

struct ranking {
    json_t *rows;     /* the worst first */
    const char *path; /* NULL keeps their order */
    size_t most;
};

static double rank_of(const struct ranking *ranking, const json_t *row)
{
    return ranking->path ? json_number_value(figure_find(row, ranking->path)) : 0;
}

static bool keep_if_worse(json_t *row, void *context)
{
    struct ranking *ranking = context;
    double rank = rank_of(ranking, row);
    size_t place = json_array_size(ranking->rows);
    while (place > 0 && rank_of(ranking, json_array_get(ranking->rows, place - 1)) < rank)
        place--;
    json_array_insert(ranking->rows, place, row);
    if (json_array_size(ranking->rows) > ranking->most)
        json_array_remove(ranking->rows, ranking->most);
    return true;
}

void page_table_of_few(const char *caption, const json_t *rows, const struct page_field *fields,
                       const char *path, size_t most, FILE *out)
{
    size_t count = flow_list_size(rows);
    if (count == 0)
        return;
    struct ranking kept = {json_array(), count > most ? path : NULL, most};
    flow_list_visit(rows, keep_if_worse, &kept);
    fprintf(out, "<div class=\"table%s\"><table>",
            json_array_size(kept.rows) <= MOST_UNBROKEN_ROWS ? " short" : "");
    markup_element("caption", caption, out);
    fputs("<thead>", out); /* so that each printed page has it */
    write_row(kept.rows, NULL, fields, out);
    fputs("</thead>", out);
    for (size_t i = 0; i < json_array_size(kept.rows); i++)
        write_row(kept.rows, json_array_get(kept.rows, i), fields, out);
    fputs("</table></div>\n", out);
    if (count > most)
        fprintf(out, "<p class=\"note\">... and %s more, which --json lists.</p>\n",
                phrase_count(count - most).text);
    json_decref(kept.rows);
}

void page_table_of_worst(const char *caption, const json_t *rows, const struct page_field *fields,
                         const char *path, FILE *out)
{
    page_table_of_few(caption, rows, fields, path, PAGE_MOST_ROWS, out);
}

void page_table(const char *caption, const json_t *rows, const struct page_field *fields, FILE *out)
{
    page_table_of_worst(caption, rows, fields, NULL, out);
}

const struct page_field *page_pick(struct page_fields *room, const struct statistic *rows,
                                   const char *paths)
{
    size_t count = 0;
    snprintf(room->paths, sizeof room->paths, "%s", paths);
    for (char *rest = room->paths, *path; (path = strsep(&rest, " ")); count++) {
        char name[32];
        snprintf(name, sizeof name, "%.*s", (int)strcspn(path, "."), path);
        const struct statistic *outer = stats_find(rows, name);
        const struct statistic *row =
            outer && outer->members ? stats_find(outer->members, path + strlen(name) + 1) : outer;
        assert(row && row->title && count + 1 < PAGE_MOST_FIELDS);
        bool has_prefix = row != outer && outer->title;
        snprintf(room->titles[count], sizeof *room->titles, "%s%s%s",
                 has_prefix ? outer->title : "", has_prefix ? ", " : "", row->title);
        room->list[count] = (struct page_field){room->titles[count], path, row->unit};
    }
    assert(count > 0);
    room->list[count] = (struct page_field){0};
    return room->list;
}
