#include "report/analysis_parts.h"
#include "report/html_private.h"

void html_write_analysis(const json_t *report, FILE *out)
{
    bool has_gaps = figure_find(report, "gaps");
    html_write_tail(figure_find(report, "tail"), has_gaps ? "gaps" : "values",
                    has_gaps ? FIGURE_TIME : FIGURE_NUMBER, out);
    html_write_hurst(figure_find(report, "hurst"), out);
}
