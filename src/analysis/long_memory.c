#include "analysis/long_memory.h"

#include "base/compiler.h"

json_t *analysis_hurst(UNUSED struct sample series, UNUSED double bin, UNUSED json_t *notes)
{
    return json_object();
}
