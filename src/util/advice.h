/* Lets a message advise a flag only to a user who has not just given it. */
#pragma once

/* Before any other thread starts. The name must last. */
void advice_note_flag(const char *name);

/* `instead` if any flag of the word list was given, and else `advice`. */
const char *advise(const char *flags, const char *advice, const char *instead);
