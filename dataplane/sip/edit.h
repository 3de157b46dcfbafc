/* Rules record edits against a parsed message; sip_edit_write then makes the outgoing message in
 * one pass. Nothing here fails on the spot: an edit that does not fit makes the size 0. */
#pragma once

#include "sip/message.h"

enum { SIP_SPLICE_LIMIT = 2 * SIP_HEADER_LIMIT, SIP_EDIT_TEXT_SIZE = 32768 };

/* Replaces a range of the message with a range of the edit's own text. It is four numbers of 16
 * bits in a word that sorts as the splices are written: the range's start, its length negated, and
 * the text's start and end. So of those that start at one place, an insertion goes before a
 * replacement; of two replacements, the longer goes first and swallows the other. */
typedef uint64_t sip_splice;

static inline size_t splice_start(sip_splice splice)
{
    return splice >> 48;
}

static inline size_t splice_length(sip_splice splice)
{
    return (uint16_t) - (splice >> 32);
}

static inline size_t splice_end(sip_splice splice)
{
    return splice_start(splice) + splice_length(splice);
}

struct sip_edit {
    const struct sip_message *message;
    sip_header_set removed; /* the headers that are gone already */
    unsigned count;
    bool has_stated_length;
    sip_splice *open; /* the latest splice, which is still taking text */
    struct builder builder;
    sip_splice splices[SIP_SPLICE_LIMIT + 1]; /* in order; the last takes overflow */
    char text[SIP_EDIT_TEXT_SIZE];
};

static inline struct text splice_text(const struct sip_edit *edit, sip_splice splice)
{
    return text_between(edit->text + (uint16_t)(splice >> 16), edit->text + (uint16_t)splice);
}

void sip_edit_init(struct sip_edit *edit, const struct sip_message *message);

/* Replaces `range`, a view into the message, with what the caller puts in the returned builder
 * before the next edit. An empty range is an insertion; insertions at one place keep their order.
 * An edit inside a range that another one replaces has no effect. */
struct builder *sip_edit_replace(struct sip_edit *edit, struct text range);
/* For whole lines, to go above every header with this id, or below all headers if there is none. */
struct builder *sip_edit_prepend(struct sip_edit *edit, enum sip_header_id id);
/* For whole lines, to go below all headers. */
struct builder *sip_edit_append(struct sip_edit *edit);

/* For sip_edit_remove: the message has each of them, and none is gone yet. */
void sip_edit_remove_present(struct sip_edit *edit, sip_header_set headers);
/* Removes every header of a set. */
static inline void sip_edit_remove(struct sip_edit *edit, sip_header_set headers)
{
    headers &= edit->message->head.present & ~edit->removed;
    if (headers)
        sip_edit_remove_present(edit, headers);
}
/* Removes every header with this id, for whole lines to take the place of the first. What is
 * prepended to them still comes above those. */
struct builder *sip_edit_supplant(struct sip_edit *edit, enum sip_header_id id);
/* Removes the chosen values of a list, and any header that is left empty. Edits inside the values
 * that stay hold. */
void sip_edit_remove_values(struct sip_edit *edit, enum sip_header_id id,
                            bool (*chosen)(struct text value, const void *context),
                            const void *context);
void sip_edit_remove_top_via(struct sip_edit *edit);
/* Makes Content-Length say this, unless an earlier call has. A stream needs that header, and a
 * datagram may lack it (RFC 3261 16.6 step 9). */
void sip_edit_state_length(struct sip_edit *edit, size_t body_length);

void sip_edit_remove_body(struct sip_edit *edit);
/* Takes back the edits that `is_unwanted` chooses by the range that they replace, and their text.
 */
void sip_edit_retract(struct sip_edit *edit,
                      bool (*is_unwanted)(struct text range, struct text text, const void *context),
                      const void *context);
/* As the edits so far have left it. */
size_t sip_edit_body_length(struct sip_edit *edit);

/* Writes the edits so far, which sip_edit_restore gives to a fresh edit of the same message. */
void sip_edit_save(struct sip_edit *edit, struct builder *out);
void sip_edit_restore(struct sip_edit *edit, struct text saved);

/* Writes one range of the message as the edits have left it. */
void sip_edit_put_range(struct sip_edit *edit, struct text range, struct builder *out);
/* An upper bound, exact unless edits overlap; 0 if the edits did not fit. */
size_t sip_edit_size(struct sip_edit *edit);
/* `out` has room for sip_edit_size bytes. Returns the length. */
size_t sip_edit_write(struct sip_edit *edit, char *out);
