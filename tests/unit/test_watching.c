#include <string.h>

#include "report/prometheus.h"
#include "report/rates.h"
#include "report/report.h"
#include "report/template.h"
#include "test.h"

static json_t *scraped(int packets, int dropped, json_t *previous)
{
    json_t *summary = json_pack("{s[{ss si si}]}", "sources", "name", "web", "packets", packets,
                                "dropped", dropped);
    prometheus_hold_counts(summary, previous);
    json_decref(previous);
    return summary;
}

static double first_source(const json_t *report, const char *key)
{
    return report_number(json_array_get(json_object_get(report, "sources"), 0), key);
}

TEST(a_scraped_counter_falls_only_when_its_name_is_used_again)
{
    json_t *summary = scraped(90, 10, scraped(100, 0, NULL));
    CHECK(first_source(summary, "packets") == 100);
    summary = scraped(91, 10, summary);
    CHECK(first_source(summary, "packets") == 100);
    summary = scraped(5, 0, summary);
    CHECK(first_source(summary, "packets") == 5);
    json_decref(summary);
}

TEST(rates_cover_only_the_time_between_two_reports)
{
    json_t *before = test_json("{'elapsed':1,'sources':[{'name':'web','scheduled':10,'packets':10,"
                               "'lateness':{'total':1}}]}")
                         .json;
    json_t *now = test_json("{'elapsed':3,'sources':[{'name':'web','scheduled':110,'packets':85,"
                            "'dropped':5,'skipped':20,'lateness':{'total':41}}],"
                            "'received':{'sources':[{'name':'web','loss':0.125}]}}")
                      .json;
    json_t *rates = report_rates(before, now);
    CHECK(first_source(rates, "pps") == 37.5);
    CHECK(first_source(rates, "missed") == 0.25);
    CHECK(first_source(rates, "lateness") == 0.5);
    CHECK(first_source(rates, "loss") == 0.125);
    json_decref(rates);
}

TEST(a_template_words_what_was_measured_and_nothing_else)
{
    json_t *report = test_json("{'name':'a\\u001b{b}','packets':1234,'lost':0,'loss':null,"
                               "'latency':{'max':0.002},'rows':[{'id':1},{'id':22},{'id':3}]}")
                         .json;
    char text[200];
    FILE *out = fmemopen(text, sizeof text, "w");
    template_print(out, report, "{name} {packets} {latency.max:s} {loss:%} {pps:pps|none}\n");
    template_print_nonzero(out, report, "{lost} of {packets}\n");
    template_print_rows(out, json_object_get(report, "rows"), 2, 3, "NAME=name:text,NUMBER=id");
    fclose(out);
    CHECK(strcmp(text, "a?{b} 1,234 2 ms - none\nNAME  NUMBER\n-          1\n-         22\n"
                       "... and 1 more, which --json lists\n") == 0);
}
