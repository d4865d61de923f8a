#include "base/compiler.h"
#include "report/html_private.h"

void html_write_comparison(UNUSED const json_t *report, UNUSED FILE *out)
{
}
