#include "study/describe/analysis_fields.h"

const struct analysed_variable analysed_variables[ANALYSED_VARIABLES] = {
    {"gaps", "Gaps", "gap", "tail", FIGURE_TIME},
    {"values", "Values", "value", "tail", FIGURE_NUMBER},
    {"sizes", "Sizes", "size", "sizes.tail", FIGURE_BYTES},
};

const struct page_field analysis_total_fields[] = {
    {"Packets", "packets", FIGURE_COUNT},     {"Duration", "duration", FIGURE_TIME},
    {"Packet rate", "pps", FIGURE_PPS},       {"Bit rate", "bps", FIGURE_BPS},
    {"Time step", "resolution", FIGURE_TIME}, {0},
};

const struct page_field analysis_statistic_fields[] = {
    {"Count", "n", FIGURE_COUNT},
    {"Mean", "mean", FIGURE_TEXT},
    {"Standard deviation", "stddev", FIGURE_TEXT},
    {"CV", "cv", FIGURE_NUMBER},
    {"SCV", "scv", FIGURE_NUMBER},
    {"Lexis ratio", "lexis", FIGURE_TEXT},
    {"Skewness", "skewness", FIGURE_NUMBER},
    {"Kurtosis", "kurtosis", FIGURE_NUMBER},
    {"Least", "min", FIGURE_TEXT},
    {"Lower quartile", "quantiles.p25", FIGURE_TEXT},
    {"Median", "median", FIGURE_TEXT},
    {"Upper quartile", "quantiles.p75", FIGURE_TEXT},
    {"99th percentile", "quantiles.p99", FIGURE_TEXT},
    {"Most", "max", FIGURE_TEXT},
    {"Correlation at lag 1", "acf.1", FIGURE_NUMBER},
    {"At lag 10", "acf.10", FIGURE_NUMBER},
    {"At lag 100", "acf.100", FIGURE_NUMBER},
    {"Outliers", "outliers.count", FIGURE_COUNT},
    {0},
};

const struct page_field analysis_dependence_fields[] = {
    {"Size with the gap before, linear", "linear", FIGURE_NUMBER},
    {"Size with the gap before, by rank", "rank", FIGURE_NUMBER},
    {"Size with the gap after, linear", "next_gap.linear", FIGURE_NUMBER},
    {"Size with the gap after, by rank", "next_gap.rank", FIGURE_NUMBER},
    {0},
};

const struct page_field analysis_dispersion_fields[] = {
    {"Window", "scale", FIGURE_TIME}, {"Index of dispersion", "index", FIGURE_NUMBER}, {0}};

const struct page_field analysis_protocol_fields[] = {
    {"Protocol", "name", FIGURE_TEXT},    {"Flows", "flows", FIGURE_COUNT},
    {"Packets", "packets", FIGURE_COUNT}, {"Share", "share", FIGURE_FRACTION},
    {"Bytes", "bytes", FIGURE_BYTES},     {0},
};

const struct page_field analysis_flow_fields[] = {
    {"Flows", "count", FIGURE_COUNT},
    {"Mean packets", "packets.mean", FIGURE_NUMBER},
    {"Median packets", "packets.median", FIGURE_NUMBER},
    {"Mean bytes", "bytes.mean", FIGURE_BYTES},
    {"Median bytes", "bytes.median", FIGURE_BYTES},
    {"Median duration", "duration.median", FIGURE_TIME},
    {0},
};

const struct page_field analysis_largest_fields[] = {
    {"Flow", "name", FIGURE_TEXT},
    {"Packets", "packets", FIGURE_COUNT},
    {"Bytes", "bytes", FIGURE_BYTES},
    {"Duration", "duration", FIGURE_TIME},
    {0},
};

const struct page_field analysis_period_fields[] = {
    {"From", "from", FIGURE_TIME},
    {"Until", "until", FIGURE_TIME},
    {"Packet rate", "pps", FIGURE_PPS},
    {"Usual rate", "usual_pps", FIGURE_PPS},
    {0},
};

const struct page_field analysis_poisson_fields[] = {
    {"Hypothesis", "name", FIGURE_TEXT},
    {"Statistic", "test.statistic", FIGURE_NUMBER},
    {"p", "test.p", FIGURE_NUMBER},
    {0},
};

json_t *analysis_poisson_rows(const json_t *poisson)
{
    static const char *const parts[][2] = {
        {"exponential", "Exponential gaps (KS distance)"},
        {"independent", "Independent gaps (Ljung-Box)"},
        {"steady", "A steady rate (KS distance)"},
        {"dispersion", "Counts vary as Poisson's (index)"},
    };
    json_t *rows = json_array();
    if (!figure_find(poisson, "p"))
        return rows;
    for (size_t i = 0; i < LENGTH(parts); i++)
        json_array_append_new(rows, json_pack("{ss sO}", "name", parts[i][1], "test",
                                              json_object_get(poisson, parts[i][0])));
    bool is_rejected = json_is_true(figure_find(poisson, "rejected"));
    json_array_append_new(rows,
                          json_pack("{ss s{sf}}", "name",
                                    is_rejected ? "All four: rejected" : "All four: not rejected",
                                    "test", "p", figure_number(poisson, "p")));
    return rows;
}
