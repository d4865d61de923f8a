#include "report/cover.h"

#include <stdlib.h>

#include "report/markup.h"
#include "report/page.h"
#include "util/json_readable.h"

#define MOST_SCENARIO_BYTES 16000

static void write_fact(const char *label, const char *text, FILE *out)
{
    if (!*text)
        return;
    fprintf(out, " &#183; %s ", label);
    markup_text(text, out);
}

void cover_begin_page(const struct cover *cover, FILE *out)
{
    char title[512];
    char date[64];
    struct tm local;
    snprintf(title, sizeof title, "freshet %s%s%s", cover->command, cover->file ? ": " : "",
             cover->file ? cover->file : "");
    strftime(date, sizeof date, "%Y-%m-%d %H:%M:%S %z", localtime_r(&cover->began, &local));
    page_begin(cover->title ? cover->title : title, out);
    fprintf(out, "<p class=\"byline\">%s &#183; Freshet " PACKAGE_VERSION " on ", date);
    markup_text(cover->host, out);
    write_fact("sent to", cover->sends_on, out);
    write_fact("received on", cover->receives_on, out);
    fputs("</p>\n", out);
    for (size_t i = 0; i < json_array_size(cover->notes); i++) {
        fputs("<p class=\"remark\">", out);
        markup_lines(json_string_value(json_array_get(cover->notes, i)), out);
        fputs("</p>\n", out);
    }
}

static void write_listing(const char *heading, const char *text, FILE *out)
{
    page_subheading(heading, out);
    fputs("<pre>", out);
    markup_lines(text, out);
    fputs("</pre>\n", out);
}

static void write_scenario(const json_t *scenario, FILE *out)
{
    struct json_text text = {0};
    json_write_readable(&text, scenario);
    size_t length = text.length < MOST_SCENARIO_BYTES ? text.length : MOST_SCENARIO_BYTES;
    while (length > 1 && text.bytes[length - 1] != '\n')
        length--;
    text.bytes[length - 1] = '\0';
    write_listing("Scenario", text.bytes, out);
    if (length < text.length)
        page_note("The rest of the scenario is too long for this page.", out);
    free(text.bytes);
}

void cover_write_method(const struct cover *cover, FILE *out)
{
    page_heading("How this was made", out);
    write_listing("Command", cover->command_line, out);
    if (cover->scenario)
        write_scenario(cover->scenario, out);
}

void cover_write_attributes(const struct cover *cover, FILE *out)
{
    char date[32];
    struct tm utc;
    strftime(date, sizeof date, "%Y-%m-%dT%H:%M:%S", gmtime_r(&cover->began, &utc));
    fputs(cover->title ? "name=\"" : "name=\"freshet ", out);
    markup_text(cover->title ? cover->title : cover->command, out);
    fprintf(out, "\" timestamp=\"%s\" hostname=\"", date);
    markup_text(cover->host, out);
    fputc('"', out);
}

void cover_write_properties(const struct cover *cover, FILE *out)
{
    if (json_array_size(cover->notes) == 0)
        return;
    fputs("    <properties>\n", out);
    for (size_t i = 0; i < json_array_size(cover->notes); i++) {
        fputs("      <property name=\"note\" value=\"", out);
        markup_lines(json_string_value(json_array_get(cover->notes, i)), out);
        fputs("\"/>\n", out);
    }
    fputs("    </properties>\n", out);
}
