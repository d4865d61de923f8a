#include "report/analysis_parts.h"

void text_write_tail(UNUSED const json_t *tail, UNUSED const char *what, UNUSED enum figure figure,
                     UNUSED FILE *out)
{
}

void html_write_tail(UNUSED const json_t *tail, UNUSED const char *what, UNUSED enum figure figure,
                     UNUSED FILE *out)
{
}
