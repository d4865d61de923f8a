#include "analysis/tail.h"

#include "base/compiler.h"

json_t *analysis_tail(UNUSED struct sample sorted, UNUSED const char *what, UNUSED json_t *notes)
{
    return json_object();
}
