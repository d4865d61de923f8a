/* Text inside HTML, SVG and XML. */
#pragma once

#include <stdio.h>

/* Writes any bytes so that they are only text, in an element or in a quoted attribute. */
void markup_text(const char *text, FILE *out);

/* The same, but line ends stay. */
void markup_lines(const char *text, FILE *out);

/* <tag>text</tag> */
void markup_element(const char *tag, const char *text, FILE *out);
