#include "base/compiler.h"
#include "report/html_private.h"

void html_write_fit(UNUSED const json_t *report, UNUSED FILE *out)
{
}
