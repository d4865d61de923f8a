/* Shows how far a long computation has come, on a terminal, once it has taken half a second. */
#pragma once

#include <stdint.h>

/* Cheap enough for a thousand calls a second, from any thread. A `fraction` of NAN shows no bar. */
void progress_bar_show(const char *step, double fraction);
void progress_bar_count(const char *step, uint64_t count); /* where the total is unknown */
void progress_bar_hide(void);
