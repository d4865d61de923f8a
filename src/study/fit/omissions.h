/* What a packet model leaves out of its trace. */
#pragma once

#include "study/fit/fitted_model.h"

/* Adds to the model's `left_out`, and says in its notes when another model would keep more. */
void list_omissions(const struct workload *workload, struct fitted_model *model);

/* What could not be read from a log, which no model has. */
void list_log_omissions(const struct log_entries *log, struct fitted_model *model);
