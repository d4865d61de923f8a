/* The page of `freshet fit`. */
#include "study/compare/comparison.h"
#include "study/fit/fit_report.h"

void html_write_fit(const json_t *report, FILE *out)
{
    static const struct fit_writer writer = {page_facts, page_table, page_paragraphs,
                                             page_paragraphs};
    const json_t *comparison = json_object_get(report, "comparison");
    json_t *outcome = fit_report_outcome(report);
    page_paragraphs(outcome, out);
    json_decref(outcome);
    fit_report_write(report, &writer, out);
    if (!comparison)
        return;
    page_heading("Beside the trace", out);
    html_write_comparison_checks(comparison, out);
    html_write_comparison_plots(comparison, out);
}
