#include "cmd/freshet/top_screen.h"

#define NCURSES_WIDECHAR 1
#include <curses.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "report/figure.h"
#include "report/report.h"
#include "util/text.h"
#include "util/units.h"

#define HEADER_LINES 3
#define LEAST_NAME_WIDTH 10

static SCREEN *screen;

static struct phrase show_number(const char *unit, double number)
{
    struct phrase phrase;
    snprintf(phrase.text, sizeof phrase.text, number < 1000 ? "%.3g%s" : "%.0f%s", number, unit);
    return phrase;
}

static struct phrase show(const json_t *value, enum figure figure)
{
    struct phrase phrase = {{json_is_null(value) ? '-' : '\0'}};
    double number = json_number_value(value);
    if (json_is_string(value))
        snprintf(phrase.text, sizeof phrase.text, "%s", json_string_value(value));
    if (!json_is_number(value))
        return phrase;
    if (figure == FIGURE_FRACTION)
        return number > 0 && 100 * number < 0.01 ? (struct phrase){"<0.01%"}
                                                 : show_number("%", 100 * number);
    if (figure == FIGURE_NUMBER)
        return show_number("x", number);
    return figure == FIGURE_BPS ? phrase_scaled(number, "bps") : figure_phrase(number, figure);
}

/* A narrow terminal loses them from the end. */
static const struct column {
    const char *title, *key;
    int width;
    enum figure figure;
} table[] = {
    {"STATE", "state", 9, FIGURE_TEXT},
    {"PACKETS", "pps", 11, FIGURE_PPS},
    {"BITS", "bps", 11, FIGURE_BPS},
    {"LATE", "lateness", 10, FIGURE_TIME},
    {"MISSED", "missed", 8, FIGURE_FRACTION},
    {"LOSS", "loss", 8, FIGURE_FRACTION},
    {"FACTOR", "factor", 8, FIGURE_NUMBER},
    {"COPIES", "count", 11, FIGURE_COUNT},
    {"OUTAGE", "longest_outage", 10, FIGURE_TIME},
    {"ARRIVED", "received_pps", 11, FIGURE_PPS},
    {"IN BITS", "received_bps", 11, FIGURE_BPS},
    {"MAX JITTER", "jitter_max", 11, FIGURE_TIME},
};

/* Those from here on are only for a daemon that receives. */
#define FIRST_RECEIVING_COLUMN 8

bool top_screen_open(struct error *error)
{
    setlocale(LC_CTYPE, "");
    screen = newterm(NULL, stdout, stdin);
    if (!screen || !tigetstr("cup")) {
        top_screen_close();
        return fail_input(error,
                          "top cannot draw on a terminal of type \"%.60s\"; set TERM, or use "
                          "`freshet ctl subscribe`",
                          getenv("TERM") ? getenv("TERM") : "");
    }
    cbreak();
    noecho();
    keypad(stdscr, true);
    nodelay(stdscr, true);
    curs_set(0);
    return true;
}

void top_screen_close(void)
{
    if (!screen)
        return;
    endwin();
    delscreen(screen);
    screen = NULL;
}

static bool changes_direction(wchar_t letter)
{
    return letter == 0x61c || letter == 0x200e || letter == 0x200f ||
           (letter >= 0x202a && letter <= 0x202e) || (letter >= 0x2066 && letter <= 0x2069);
}

/* Within `width` cells, and with '?' for whatever a terminal would not show as a letter. */
static void put_text(int line, int start, int width, const char *text)
{
    move(line, start);
    for (size_t left = strlen(text); left > 0;) {
        wchar_t letter;
        size_t length = mbrtowc(&letter, text, left, &(mbstate_t){0});
        if (length > left || wcwidth(letter) < 0 || changes_direction(letter))
            letter = L'?';
        length = length > left ? 1 : length;
        text += length;
        left -= length;
        width -= wcwidth(letter);
        if (width < 0)
            return;
        addnwstr(&letter, 1);
    }
}

/* Without a row, it draws the titles. */
static void draw_row(const struct top_view *view, int line, const char *name, const json_t *row,
                     attr_t style)
{
    size_t most = json_object_get(view->rates, "ports") ? LENGTH(table) : FIRST_RECEIVING_COLUMN;
    size_t count = 0;
    int start = COLS;
    for (; count < most && start - table[count].width >= LEAST_NAME_WIDTH; count++)
        start -= table[count].width;
    attr_set(style, 0, NULL);
    mvhline(line, 0, ' ' | style, COLS);
    put_text(line, 0, start, name);
    for (size_t i = 0; i < count; start += table[i++].width) {
        struct phrase cell = show(json_object_get(row, table[i].key), table[i].figure);
        mvprintw(line, start, " %*.*s", table[i].width - 1, table[i].width - 1,
                 row ? cell.text : table[i].title);
    }
    attrset(A_NORMAL);
}

static size_t page_length(void)
{
    return LINES > HEADER_LINES + 1 ? (size_t)(LINES - HEADER_LINES - 1) : 1;
}

static size_t count_sources(const struct top_view *view)
{
    return json_array_size(json_object_get(view->rates, "sources"));
}

static void scroll_to_selection(struct top_view *view)
{
    size_t count = count_sources(view);
    size_t page = page_length();
    if (view->first_shown + page > count)
        view->first_shown = count > page ? count - page : 0;
    if (view->selected < view->first_shown)
        view->first_shown = view->selected;
    if (view->selected >= view->first_shown + page)
        view->first_shown = view->selected - page + 1;
}

static void add_reception(const json_t *rates, char *title, size_t capacity)
{
    if (*report_text(rates, "outcome"))
        text_append(title, capacity, "%s, ", report_text(rates, "outcome"));
    size_t index;
    json_t *port;
    json_array_foreach (json_object_get(rates, "ports"), index, port) {
        const json_t *drops = json_object_get(port, "drops");
        text_append(title, capacity, "%s got %s and dropped %s, ", report_text(port, "name"),
                    phrase_count(report_count(port, "packets")).text,
                    json_is_number(drops) ? show(drops, FIGURE_COUNT).text : "?");
    }
}

void top_screen_draw(struct top_view *view)
{
    size_t count = count_sources(view);
    uint64_t up = (uint64_t)report_number(view->rates, "elapsed");
    char title[512];
    snprintf(title, sizeof title, "Source %zu of %zu, up %u:%02u:%02u, ",
             count ? view->selected + 1 : 0, count, (unsigned)(up / 3600), (unsigned)(up / 60 % 60),
             (unsigned)(up % 60));
    add_reception(view->rates, title, sizeof title);
    text_append(title, sizeof title, "at %s", view->socket);
    scroll_to_selection(view);
    erase();
    put_text(0, 0, COLS, title);
    if (LINES > HEADER_LINES) {
        draw_row(view, 1, "NAME", NULL, A_BOLD | A_UNDERLINE);
        draw_row(view, 2, "(all)", view->rates ? view->rates : json_null(), A_BOLD);
        if (view->rates && count == 0)
            put_text(HEADER_LINES, 0, COLS, "No sources yet; `freshet ctl start` adds them.");
    }
    for (int line = HEADER_LINES; line < LINES - 1; line++) {
        size_t index = view->first_shown + (size_t)(line - HEADER_LINES);
        const json_t *row = json_array_get(json_object_get(view->rates, "sources"), index);
        if (row)
            draw_row(view, line, report_text(row, "name"), row,
                     index == view->selected ? A_REVERSE : A_NORMAL);
    }
    move(LINES - 1, 0);
    clrtoeol();
    put_text(LINES - 1, 0, COLS,
             *view->message ? view->message
                            : "arrows select   p pause/resume   + - rescale   1 restore   q quit");
    refresh();
}

static void move_selection(struct top_view *view, int key)
{
    size_t last = count_sources(view) ? count_sources(view) - 1 : 0;
    size_t step = key == KEY_PPAGE || key == KEY_NPAGE ? page_length() : 1;
    if (key == KEY_UP || key == 'k' || key == KEY_PPAGE)
        view->selected -= step < view->selected ? step : view->selected;
    else if (key == KEY_DOWN || key == 'j' || key == KEY_NPAGE)
        view->selected = view->selected + step < last ? view->selected + step : last;
    else if (key == KEY_HOME || key == 'g')
        view->selected = 0;
    else if (key == KEY_END || key == 'G')
        view->selected = last;
}

enum top_action top_screen_read(struct top_view *view)
{
    for (int key = getch(); key != ERR; key = getch()) {
        *view->message = '\0';
        switch (key) {
        case 'q':
            return TOP_QUIT;
        case 'p':
        case ' ':
            return TOP_PAUSE;
        case '+':
        case '=':
            return TOP_RAISE;
        case '-':
            return TOP_LOWER;
        case '1':
            return TOP_RESTORE;
        default:
            move_selection(view, key);
        }
    }
    return TOP_NOTHING;
}
