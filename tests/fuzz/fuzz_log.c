/* The input is a line with any --time-column, and then a web server's log or a flow log. */
#include <math.h>
#include <stdlib.h>

#include "fuzz.h"
#include "study/fit/users/request_classes.h"
#include "study/stats/conversations.h"
#include "util/text.h"

#define MOST_CLASSES 3

static void check_requests(const struct log_entries *log)
{
    struct request_classes classes = request_classes_find(log, MOST_CLASSES, log->count % 2);
    REQUIRE(classes.count <= MOST_CLASSES);
    for (size_t i = 0; i < classes.count; i++)
        REQUIRE(*classes.at[i].path == '/' && text_is_printable(classes.at[i].path));
    for (size_t i = 0; i < log->count; i++)
        REQUIRE(classes.of_request[i] == NO_CLASS ||
                (log->at[i].request.path && classes.of_request[i] < classes.count));
    request_classes_free(&classes);
}

static void check_flows(const struct workload *workload)
{
    struct conversations flows = conversations_of(workload);
    REQUIRE(flows.count > 0 && flows.count <= workload->log.count);
    for (const struct conversation *flow = flows.at; flow < flows.at + flows.count; flow++)
        REQUIRE(isfinite(flow->last) && flow->last >= flow->first && conversation_bytes(flow) >= 0);
    conversations_free(&flows);
}

void fuzz_log(struct bytes input)
{
    char *column = text_of(take_line(&input));
    struct trace_choice choice = {.columns = COLUMNS_UNKNOWN,
                                  .time_column = *column ? column : NULL,
                                  .from = input.count % 4 == 0 ? MILLISECOND : 0};
    struct error error;
    struct input file;
    struct workload workload;
    input_open(&file, file_of(input), -1);
    if (!workload_read(&file, "input", &choice, &workload, &error))
        require_clear_error(&error);
    for (size_t i = 0; i < workload.log.count; i++)
        REQUIRE(workload.times.at[i] >= (i ? workload.times.at[i - 1] : 0) &&
                (!workload.sizes.at || workload.sizes.at[i] >= 0));
    if (workload.log.kind == LOG_OF_REQUESTS)
        check_requests(&workload.log);
    else if (workload.log.kind == LOG_OF_FLOWS)
        check_flows(&workload);
    workload_free(&workload);
    free(column);
}
