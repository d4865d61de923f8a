/*
 * The bytes tell these encodings apart, so nothing is guessed. uchardet takes UTF-8 or Windows-1252
 * with few accents for other code pages, and does not know UTF-16 without its mark.
 */
#include "util/decoder.h"

#include <stdint.h>
#include <string.h>

void decoder_open(struct decoder *decoder, const void *start)
{
    const uint8_t *bytes = start;
    bool is_wide = bytes && (memcmp(bytes, "\xff\xfe", 2) == 0 ||
                             memcmp(bytes, "\xfe\xff", 2) == 0 || !bytes[0] != !bytes[1]);
    bool is_big = is_wide && (bytes[0] == 0 || (bytes[0] == 0xfe && bytes[1]));
    *decoder = (struct decoder){
        .unit_bytes = is_wide ? 2 : 1,
        .low_byte = is_big,
        .from_unicode = iconv_open("UTF-8", is_big    ? "UTF-16BE"
                                            : is_wide ? "UTF-16LE"
                                                      : "UTF-8"),
        .from_windows = iconv_open("UTF-8", "WINDOWS-1252"),
    };
}

static bool is_open(iconv_t converter)
{
    return (intptr_t)converter != -1;
}

void decoder_close(struct decoder *decoder)
{
    if (is_open(decoder->from_unicode))
        iconv_close(decoder->from_unicode);
    if (is_open(decoder->from_windows))
        iconv_close(decoder->from_windows);
}

static char *convert(iconv_t converter, char *from, size_t length, char *to, size_t room)
{
    if (!is_open(converter) || iconv(converter, &from, &length, &to, &room) == (size_t)-1)
        return NULL;
    *to = '\0';
    return to;
}

char *decoder_convert(struct decoder *decoder, char *from, size_t length, char *to, size_t room)
{
    char *end = convert(decoder->from_unicode, from, length, to, room);
    return end || decoder->unit_bytes > 1 ? end
                                          : convert(decoder->from_windows, from, length, to, room);
}
