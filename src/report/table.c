#include "report/table.h"

#include <stdlib.h>
#include <string.h>

#include "util/memory.h"
#include "util/text.h"

void table_add(struct table *table, const char *cell)
{
    table->cells = must_reserve(table->cells, &table->capacity, table->count + 1, sizeof(char *));
    table->cells[table->count] = must_copy_text(cell);
    text_make_printable(table->cells[table->count++]);
}

void table_add_row(struct table *table, const char *const *cells)
{
    for (size_t column = 0; table->alignment[column]; column++)
        table_add(table, cells[column]);
}

static int characters_in(const char *text)
{
    int count = 0;
    for (; *text; text++)
        count += (*text & 0xc0) != 0x80;
    return count;
}

void table_print(struct table *table, FILE *out)
{
    size_t columns = strlen(table->alignment);
    int *widths = must_allocate(columns, sizeof *widths);
    for (size_t i = 0; i < table->count; i++)
        if (characters_in(table->cells[i]) > widths[i % columns])
            widths[i % columns] = characters_in(table->cells[i]);
    for (size_t i = 0; i < table->count; i++) {
        int padding = widths[i % columns] - characters_in(table->cells[i]);
        bool right = table->alignment[i % columns] == 'r';
        bool last = i % columns == columns - 1;
        fprintf(out, "%*s%s%*s%s", right ? padding : 0, "", table->cells[i],
                right || last ? 0 : padding, "", last ? "\n" : "  ");
        free(table->cells[i]);
    }
    free(widths);
    free(table->cells);
}
