#include "study/cluster/clustering.h"
#include "util/json_build.h"
#include "util/units.h"

/* Kaufman and Rousseeuw's bound between a weak structure and a reasonable one. */
#define WEAK_SILHOUETTE 0.5

static void note_columns(const struct clustering *clustering, json_t *notes)
{
    const struct cluster_input *input = clustering->input;
    bool infers_offsets = clustering->options.scaling == SCALING_LOG && !input->log_offsets;
    for (size_t column = 0; column < input->points.columns; column++) {
        const char *name = input->column_names[column];
        double offset = infers_offsets ? column_log_offset(clustering->original, column) : 0;
        if (clustering->pca.columns[column].deviation == 0)
            json_add_sentence(notes, "The column \"%.200s\" is constant, and so takes no part.",
                              name);
        else if (offset > 0)
            json_add_sentence(notes,
                              "The column \"%.200s\" has a 0, so its least positive value, %g, was "
                              "added before the logarithm.",
                              name, offset);
    }
}

static void note_outliers(const struct clustering *clustering, json_t *notes)
{
    const char *word = cluster_row_word(clustering->input);
    size_t rows = clustering->input->points.rows, count = 0;
    bool drops = clustering->options.drops_outliers;
    for (size_t row = 0; row < rows; row++)
        count += clustering->outlier_columns[row] != NO_COLUMN;
    if (count > 0)
        json_add_sentence(
            notes, "%s %s%s over %d standard deviations from the others in some column%s.",
            phrase_count(count).text, word, count == 1 ? " is" : "s are", OUTLIER_DEVIATIONS,
            drops ? ", and left out" : "; --drop-outliers leaves outliers out");
    else if (drops && rows < OUTLIER_LEAST_ROWS)
        json_add_sentence(notes, "None was left out: it takes %d %ss to tell an outlier.",
                          OUTLIER_LEAST_ROWS, word);
    else if (drops)
        json_add_sentence(notes, "No %s is an outlier.", word);
}

static void note_duplicates(const struct clustering *clustering, json_t *notes)
{
    const char *word = cluster_row_word(clustering->input);
    size_t repeats = clustering->scaled.rows - clustering->distinct;
    if (repeats > 0)
        json_add_sentence(notes, "%s %s%s an earlier one. Each counts in the weights.",
                          phrase_count(repeats).text, word, repeats == 1 ? " repeats" : "s repeat");
    if (clustering->options.classes > clustering->partition.classes)
        json_add_sentence(notes, "Only %zu %ss differ, so there are that many classes and not %zu.",
                          clustering->partition.classes, word, clustering->options.classes);
}

static void note_suggestion(const struct clustering *clustering, json_t *notes)
{
    const struct suggestion *suggestion = &clustering->suggestion;
    const char *word = cluster_row_word(clustering->input);
    double silhouette = suggestion->tried[suggestion->classes - 1].silhouette;
    if (suggestion->classes > 1)
        json_add_sentence(notes, "The %ss fall best into %zu classes, which %s (silhouette %.2f).",
                          word, suggestion->classes,
                          silhouette < WEAK_SILHOUETTE ? "are not far apart" : "stand apart",
                          silhouette);
    else if (isnan(suggestion->chance))
        json_add_sentence(notes, "One class is suggested: no split has a silhouette above 0.");
    else
        json_add_sentence(notes,
                          "One class is suggested: the %ss split no better than one normal cloud "
                          "does. Use -k to split them all the same.",
                          word);
    if (suggestion->classes == SUGGESTION_MOST_CLASSES)
        json_add_sentence(notes, "No more than %d classes were tried; -k can ask for more.",
                          SUGGESTION_MOST_CLASSES);
    if (clustering->scaled.rows > SUGGESTION_ROWS)
        json_add_sentence(notes, "The suggestion rests on a sample of %s %ss.",
                          phrase_count(SUGGESTION_ROWS).text, word);
}

json_t *clustering_notes(const struct clustering *clustering)
{
    json_t *notes = json_array();
    const char *word = cluster_row_word(clustering->input);
    if (clustering->distinct > 1) {
        note_suggestion(clustering, notes);
        note_columns(clustering, notes);
        note_duplicates(clustering, notes);
    } else if (clustering->scaled.rows > 1) {
        json_add_sentence(notes, "All the %ss are equal, so there is one class and no component.",
                          word);
    } else {
        json_add_sentence(notes, "There is only one %s, so there is one class and no component.",
                          word);
    }
    note_outliers(clustering, notes);
    return notes;
}
