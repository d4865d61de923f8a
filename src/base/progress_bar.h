/* Shows how far a long computation has come, on a terminal, once it has taken half a second. */
#pragma once

/* Cheap enough for a thousand calls a second, from any thread. A `fraction` of NAN shows no bar. */
void progress_bar_show(const char *step, double fraction);
void progress_bar_hide(void);
