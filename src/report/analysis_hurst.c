#include "report/analysis_parts.h"

void text_write_hurst(UNUSED const json_t *hurst, UNUSED FILE *out)
{
}

void html_write_hurst(UNUSED const json_t *hurst, UNUSED FILE *out)
{
}
