/* Independent jobs, on as many threads as there are processors. */
#pragma once

#include <stddef.h>

/* Calls job(context, index) for each index below `count`, and returns when all are done. A call
 * from inside a job runs on that job's thread alone. */
void parallel_for(size_t count, void (*job)(void *context, size_t index), void *context);
