#include "measure/verdict.h"
#include "test.h"

/* NOLINTNEXTLINE(misc-no-recursion): the tables bound the depth */
static void check_rules(const struct statistic *rows)
{
    for (const struct statistic *row = rows; row->name; row++) {
        if (!*row->name) { /* its members stand in its parent */
            if (row->members)
                check_rules(row->members);
            continue;
        }
        CHECK(row->merge && stats_find(rows, row->name) == row);
        CHECK(row->members || row->merge < MERGE_MEMBERS);
        CHECK(row->merge != MERGE_MEAN || stats_find(rows, row->weight) || rows == flow_rows);
        CHECK(!row->metric || row->help);
        if (row->members)
            check_rules(row->members);
    }
}

TEST(every_row_has_a_name_of_its_own_and_a_whole_merge_rule)
{
    check_rules(run_rows);
}

TEST(what_was_not_measured_is_written_as_null_and_zero_as_zero)
{
    struct received_stats *received = stats_from_json(received_rows, test_json("{'lost':0}").json);
    CHECK(received->lost == 0 && isnan(received->loss) && isnan(received->latency.p99));
    json_t *report = stats_finish(received_rows, received);
    CHECK(json_is_integer(json_object_get(report, "lost")));
    CHECK(json_is_null(json_object_get(report, "loss")));
    CHECK(json_is_null(json_object_get(report, "outages")));
    CHECK(!json_object_get(report, "mos"));
    json_decref(report);
}

TEST(a_loss_that_was_not_measured_passes_no_limit)
{
    struct received_stats *received =
        stats_from_json(received_rows, test_json("{'packets':999,'lost':null,'excused':1}").json);
    struct expectations limits = NO_EXPECTATIONS;
    limits.loss = 0.5;
    struct verdict *verdict = verdict_create();
    verdict_add_expectations(verdict, NULL, &limits, received, received);
    CHECK(!verdict->passed && isnan(verdict->checks.items[0].value));
    stats_free(verdict_rows, verdict);
    stats_free(received_rows, received);
}
