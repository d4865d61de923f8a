/* The text of `freshet fit`. */
#include "report/prose.h"
#include "report/text_fields.h"
#include "study/compare/comparison.h"
#include "study/fit/fit_report.h"

static void write_facts(const json_t *object, const struct page_field *fields, FILE *out)
{
    text_facts(NULL, object, fields, out);
}

void text_write_fit(const json_t *report, FILE *out)
{
    static const struct fit_writer writer = {write_facts, text_table, prose_paragraph, prose_notes};
    const json_t *comparison = json_object_get(report, "comparison");
    json_t *outcome = fit_report_outcome(report);
    fit_report_write(report, &writer, out);
    if (comparison) {
        text_write_comparison_queue(comparison, out);
        text_write_comparison_checks(comparison, out);
    }
    prose_paragraph(outcome, out);
    json_decref(outcome);
}
