#include "cli/fit_model.h"

#include <stdlib.h>

#include "base/log.h"
#include "cli/trace_flags.h"
#include "fit/fit_sizes.h"
#include "fit/fitter.h"
#include "report/report.h"

int fit_model_run(const struct command_line *line, const char *path)
{
    struct error error;
    struct workload workload;
    if (!workload_from_flags(line, path, &workload, &error))
        return log_failure(&error);
    struct fit_request request = {
        &workload, flags_has(line, "order") ? strtoul(flags_text(line, "order"), NULL, 10) : 0,
        flags_has(line, "seed") ? strtoul(flags_text(line, "seed"), NULL, 10) : 1, NEVER};
    struct fitted fitted = {json_object(), json_object(), json_array()};
    bool valid = fitter_named(flags_text(line, "model"))->fit(&request, &fitted, &error);
    if (workload.sizes.count && !json_object_get(fitted.source, "size"))
        report_set(fitted.source, "size", fit_sizes(workload.sizes));
    json_t *report = json_pack("{s{s[o]} so so}", "scenario", "sources", fitted.source, "details",
                               fitted.details, "notes", fitted.notes);
    if (valid && flags_has(line, "output"))
        json_dump_file(json_object_get(report, "scenario"), flags_text(line, "output"),
                       JSON_REAL_PRECISION(15));
    if (valid)
        report_print_json(report, stdout);
    json_decref(report);
    workload_free(&workload);
    return valid ? STATUS_DONE : log_failure(&error);
}
