#include "test.h"
#include "util/text.h"

TEST(quantities_are_read_as_people_write_them)
{
    static const struct {
        const char *text;
        enum dimension dimension;
        double value;
    } cases[] = {
        {"250us", DIMENSION_TIME, 250e-6}, {"250 \u00b5s", DIMENSION_TIME, 250e-6},
        {"20MS", DIMENSION_TIME, 0.02},    {"1.5\u00a0s", DIMENSION_TIME, 1.5},
        {"2min", DIMENSION_TIME, 120},     {" 24h ", DIMENSION_TIME, 86400},
        {"1e-3", DIMENSION_TIME, 0.001},   {"64kB", DIMENSION_SIZE, 64000},
        {"1mib", DIMENSION_SIZE, 1048576},
    };
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct error error;
        double value = 0;
        CHECK(units_parse(cases[i].text, cases[i].dimension, &value, &error));
        CHECK_NEAR(value, cases[i].value, 0);
    }
}

TEST(ambiguous_quantities_are_refused)
{
    struct error error;
    double value;
    struct rate rate;
    CHECK(!units_parse("1,5s", DIMENSION_TIME, &value, &error));
    CHECK_CONTAINS(error.text, "point");
    CHECK(!units_parse("5m", DIMENSION_TIME, &value, &error));
    CHECK_CONTAINS(error.text, "min");
    CHECK(!units_parse("nan", DIMENSION_NONE, &value, &error));
    CHECK(!units_parse("8Mb", DIMENSION_SIZE, &value, &error));
    CHECK(!units_parse_rate("10MB/s", &rate, &error));
    CHECK_CONTAINS(error.text, "bits or bytes");
    CHECK(!units_parse_rate("100M", &rate, &error));
}

TEST(rates_become_arrivals)
{
    static const struct {
        const char *text;
        double arrivals;
    } cases[] = {
        {"10kpps", 1e4},
        {"1.5 MPPS", 1.5e6},
        {"48Mbps", 1e5},
        {"48 mbit/s", 1e5},
        {"10Gbps L1", 14880952.380952381},
        {"50%", 7440476.1904761905},
    };
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct error error;
        struct rate rate = {0};
        double arrivals = 0;
        CHECK(units_parse_rate(cases[i].text, &rate, &error) &&
              rate_to_arrivals(
                  rate, &(struct rate_basis){.mean_size = 60, .mean_batch = 1, .link_speed = 1e10},
                  &arrivals, &error));
        CHECK_CLOSE(arrivals, cases[i].arrivals, 1e-15);
    }
}

TEST(dates_keep_their_nanoseconds_and_their_zone)
{
    struct error error;
    nanos date = 0;
    CHECK(units_parse_date("2001-09-09T03:46:40.000000001+02:00", &date, &error));
    CHECK_EQUAL(date, 1000000000 * SECOND + 1);
    CHECK(units_parse_date("1000000000.25", &date, &error));
    CHECK_EQUAL(date, 1000000000 * SECOND + 250 * MILLISECOND);
    CHECK(!units_parse_date("2001-09-09T01:46:40", &date, &error));
    CHECK(!units_parse_date("2001-02-30T01:46:40Z", &date, &error));
}

TEST(text_cannot_drive_a_terminal)
{
    char text[] = "a\033[2J\xc2\x9b\xff caf\u00e9";
    text_make_printable(text);
    CU_ASSERT_STRING_EQUAL(text, "a?[2J??? caf\u00e9");
}
