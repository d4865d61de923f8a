#include "study/view.h"

#include <stdarg.h>

#include "report/prose.h"
#include "report/text_fields.h"

void view_facts(struct view view, const json_t *object, const struct page_field *fields)
{
    if (view.is_page)
        page_facts(object, fields, view.out);
    else
        text_facts(NULL, object, fields, view.out);
}

void view_table(struct view view, const char *caption, const json_t *rows,
                const struct page_field *fields)
{
    (view.is_page ? page_table : text_table)(caption, rows, fields, view.out);
}

void view_notes(struct view view, const json_t *notes)
{
    (view.is_page ? page_paragraphs : prose_notes)(notes, view.out);
}

void view_new_table(struct view view, const char *caption, json_t *rows,
                    const struct page_field *fields)
{
    view_table(view, caption, rows, fields);
    json_decref(rows);
}

void view_sentence(struct view view, const char *text)
{
    json_t *sentences = json_pack("[s]", text);
    (view.is_page ? page_paragraphs : prose_paragraph)(sentences, view.out);
    json_decref(sentences);
}

const char *view_format(char room[LABEL_BYTES], const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(room, LABEL_BYTES, format, arguments);
    va_end(arguments);
    return room;
}
