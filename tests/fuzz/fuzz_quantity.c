/* The input is the text of one quantity, rate, date, address or cell of a table. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "fuzz.h"
#include "net/packet/address.h"
#include "trace/table/cell.h"

static void read_quantity(const char *text, enum dimension dimension)
{
    struct error error;
    double value;
    if (!units_parse(text, dimension, &value, &error)) {
        require_clear_error(&error);
        return;
    }
    REQUIRE(isfinite(value));
    double again;
    if (dimension == DIMENSION_TIME && fabs(value) < 1e10) {
        REQUIRE(units_parse(phrase_time(value).text, dimension, &again, &error));
        REQUIRE(fabs(again - value) <= 1e-3 * fabs(value) + 1e-300);
    }
}

static void read_rate(const char *text)
{
    struct error error;
    struct rate rate;
    if (units_parse_rate(text, &rate, &error))
        REQUIRE(isfinite(rate.value));
    else
        require_clear_error(&error);
}

/* The C library writes the date again, and both of our readers must agree with it. */
static void read_date(const char *text)
{
    struct error error;
    nanos date;
    if (!units_parse_date(text, &date, &error)) {
        require_clear_error(&error);
        return;
    }
    REQUIRE(date >= 0);
    char written[64];
    time_t seconds = date / SECOND;
    size_t length = strftime(written, sizeof written, "%FT%T", gmtime(&seconds));
    snprintf(written + length, sizeof written - length, ".%09dZ", (int)(date % SECOND));
    nanos again;
    REQUIRE(units_parse_date(written, &again, &error) && again == date);
    struct text_cell cell;
    exact since;
    cell_read(written, &cell);
    REQUIRE(cell.kind == CELL_DATE && date_seconds(&cell.date, &since));
    REQUIRE(since == date * (EXACT_ONE / SECOND));
}

static void read_cell(const char *text, enum style style)
{
    struct text_cell cell;
    exact number;
    double value;
    cell_read(text, &cell);
    if (cell.is_ambiguous && (cell.kind == CELL_DATE) == (style >= STYLE_DAY_FIRST))
        cell_resolve(&cell, style);
    if (cell.kind == CELL_DATE && date_seconds(&cell.date, &number))
        REQUIRE(number < EXACT_MOST && number > -EXACT_MOST);
    if (cell.kind != CELL_NUMBER || !decimal_to_double(&cell.number, &value))
        return;
    REQUIRE(isfinite(value));
    if (decimal_to_exact(&cell.number, &number))
        REQUIRE(fabs((double)number / 1e18 - value) <= 1e-12 * fabs(value) + 1e-9);
}

static void read_address(const char *text)
{
    struct address address, again;
    if (address_parse(text, &address))
        REQUIRE(address_parse(address_format(&address).text, &again) &&
                address_equal(&address, &again));
}

void fuzz_quantity(struct bytes input)
{
    char *text = text_of(input);
    for (enum dimension each = DIMENSION_NONE; each <= DIMENSION_SIZE; each++)
        read_quantity(text, each);
    read_rate(text);
    read_date(text);
    for (enum style each = STYLE_POINT; each <= STYLE_MONTH_FIRST; each++)
        read_cell(text, each);
    read_address(text);
    free(text);
}
