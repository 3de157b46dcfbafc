#include "sip/edit.h"

void sip_edit_init(struct sip_edit *edit, const struct sip_message *message)
{
    edit->message = message;
    edit->removed = 0;
    edit->count = 0;
    edit->has_stated_length = false;
    edit->open = &edit->splices[0]; /* until the first takes its place */
    *edit->open = 0;
    edit->builder = BUILDER_OVER(edit->text);
}

/* As a whole word. Sorting loads it so, and a load from several fresh stores stalls. */
static void close_splice(struct sip_edit *edit)
{
    sip_splice splice = *edit->open >> 16 << 16 | edit->builder.length;
    __asm__("" : "+r"(splice));
    *edit->open = splice;
}

/* Not in line: a request's path is already longer than the processor's first cache. */
__attribute__((noinline)) struct builder *sip_edit_replace(struct sip_edit *edit, struct text range)
{
    close_splice(edit);
    uint64_t start = (uint64_t)(range.data - edit->message->text.data);
    sip_splice splice =
        start << 48 | (uint64_t)(uint16_t)-range.length << 32 | edit->builder.length * 0x10001;
    sip_splice *at = &edit->splices[edit->count];
    if (edit->count == SIP_SPLICE_LIMIT) {
        edit->builder.overflowed = true;
    } else {
        edit->count++;
        for (; at > edit->splices && at[-1] > splice; at--)
            at[0] = at[-1];
    }
    *at = splice;
    edit->open = at;
    return &edit->builder;
}

static struct builder *insert_at(struct sip_edit *edit, size_t offset)
{
    return sip_edit_replace(edit, (struct text){edit->message->text.data + offset, 0});
}

struct builder *sip_edit_append(struct sip_edit *edit)
{
    return insert_at(edit, edit->message->head.headers_end);
}

struct builder *sip_edit_prepend(struct sip_edit *edit, enum sip_header_id id)
{
    const struct sip_header *first = sip_first(edit->message, id);
    return first ? insert_at(edit, first->start) : sip_edit_append(edit);
}

/* The last of the headers with this one's id that follow it with no other between. */
static const struct sip_header *end_of_run(const struct sip_header *header)
{
    while (header->next && header[1].id == header->id)
        header++;
    return header;
}

void sip_edit_remove_present(struct sip_edit *edit, sip_header_set headers)
{
    const struct sip_message *message = edit->message;
    edit->removed |= headers;
    for (; headers; headers &= headers - 1) {
        SIP_FOR_EACH_HEADER (header, message, sip_header_set_first(headers)) {
            const char *start = message->text.data + header->start;
            header = end_of_run(header);
            sip_edit_replace(edit, text_between(start, message->text.data + header->end));
        }
    }
}

struct builder *sip_edit_supplant(struct sip_edit *edit, enum sip_header_id id)
{
    const struct sip_header *first = sip_first(edit->message, id);
    sip_edit_remove(edit, sip_header_set_of(id));
    return first ? insert_at(edit, end_of_run(first)->end) : sip_edit_append(edit);
}

void sip_edit_remove_values(struct sip_edit *edit, enum sip_header_id id,
                            bool (*chosen)(struct text value, const void *context),
                            const void *context)
{
    SIP_FOR_EACH_HEADER (header, edit->message, id) {
        struct text list = sip_header_value(edit->message, header), rest = list, value;
        if (!memchr(list.data, ',', list.length)) {
            if (chosen(list, context))
                sip_edit_replace(edit, sip_header_line(edit->message, header));
            continue;
        }
        const char *kept_end = NULL, *going_end = NULL;
        while (sip_list_next(&rest, &value)) {
            if (chosen(value, context)) {
                going_end = text_end(value);
                continue;
            }
            if (going_end) /* with the comma before them, or else the one after */
                sip_edit_replace(edit, kept_end ? text_between(kept_end, going_end)
                                                : text_between(list.data, value.data));
            kept_end = text_end(value);
            going_end = NULL;
        }
        if (going_end)
            sip_edit_replace(edit, kept_end ? text_between(kept_end, text_end(list))
                                            : sip_header_line(edit->message, header));
    }
}

void sip_edit_remove_top_via(struct sip_edit *edit)
{
    const struct sip_message *message = edit->message;
    sip_edit_replace(edit, message->later_vias.length
                               ? text_between(message->via.text.data, message->later_vias.data)
                               : sip_header_line(message, sip_first(message, HEADER_VIA)));
    const struct sip_header *next =
        sip_header_numbered(message, sip_first(message, HEADER_VIA)->next);
    const char *start = message->later_vias.data;
    if (!message->later_vias.length)
        start = next ? message->text.data + next->value + (message->text.data[next->value] == ' ')
                     : NULL;
    if (!start || *start != ',')
        return;
    const char *end = start; /* an empty value must not come to the top */
    while (*end == ',' || *end == ' ')
        end++;
    sip_edit_replace(edit, text_between(start, end));
}

void sip_edit_state_length(struct sip_edit *edit, size_t body_length)
{
    const struct sip_message *message = edit->message;
    if (edit->has_stated_length)
        return;
    edit->has_stated_length = true;
    if (!sip_has(message, HEADER_CONTENT_LENGTH)) {
        struct builder *out = sip_edit_append(edit);
        PUT(out, "Content-Length: ");
        put_number(out, body_length);
        PUT(out, "\r\n");
    } else if (body_length != message->body.length) {
        put_number(sip_edit_replace(edit, sip_value(message, HEADER_CONTENT_LENGTH)), body_length);
    }
}

void sip_edit_remove_body(struct sip_edit *edit)
{
    sip_edit_replace(edit, edit->message->body);
    sip_edit_remove(edit, HEADERS(CONTENT_TYPE) | HEADERS(CONTENT_DISPOSITION) |
                              HEADERS(CONTENT_ENCODING));
    sip_edit_state_length(edit, 0);
}

/* No splice takes further text. */
static void close_all(struct sip_edit *edit)
{
    close_splice(edit);
    edit->open = &edit->splices[SIP_SPLICE_LIMIT];
    *edit->open = 0;
}

void sip_edit_retract(struct sip_edit *edit,
                      bool (*is_unwanted)(struct text range, struct text text, const void *context),
                      const void *context)
{
    const char *source = edit->message->text.data;
    unsigned kept = 0;
    close_all(edit);
    for (unsigned i = 0; i < edit->count; i++) {
        sip_splice splice = edit->splices[i];
        if (!is_unwanted(text_between(source + splice_start(splice), source + splice_end(splice)),
                         splice_text(edit, splice), context))
            edit->splices[kept++] = splice;
    }
    edit->count = kept;
}

size_t sip_edit_body_length(struct sip_edit *edit)
{
    const struct sip_message *message = edit->message;
    size_t length = message->body.length;
    size_t position = (size_t)(message->body.data - message->text.data);
    close_splice(edit);
    for (unsigned i = 0; i < edit->count; i++) {
        sip_splice splice = edit->splices[i];
        if (splice_start(splice) < position)
            continue;
        length += splice_text(edit, splice).length;
        length -= splice_length(splice);
        position = splice_end(splice);
    }
    return length;
}

/* Its splices and its text follow. */
struct saved_edit {
    sip_header_set removed;
    unsigned count;
    bool has_stated_length;
    bool has_overflowed;
};

void sip_edit_save(struct sip_edit *edit, struct builder *out)
{
    struct saved_edit head = {edit->removed, edit->count, edit->has_stated_length,
                              edit->builder.overflowed};
    close_splice(edit);
    put_text(out, BYTES_OF(head));
    put_text(out, (struct text){(const char *)edit->splices, edit->count * sizeof *edit->splices});
    put_text(out, builder_text(&edit->builder));
}

void sip_edit_restore(struct sip_edit *edit, struct text saved)
{
    struct saved_edit head;
    close_all(edit);
    memcpy(&head, saved.data, sizeof head);
    saved = text_skip(saved, sizeof head);
    edit->removed = head.removed;
    edit->count = head.count;
    edit->has_stated_length = head.has_stated_length;
    memcpy(edit->splices, saved.data, head.count * sizeof *edit->splices);
    edit->builder = BUILDER_OVER(edit->text);
    put_text(&edit->builder, text_skip(saved, head.count * sizeof *edit->splices));
    edit->builder.overflowed = head.has_overflowed;
}

void sip_edit_put_range(struct sip_edit *edit, struct text range, struct builder *out)
{
    close_splice(edit);
    const char *source = edit->message->text.data;
    size_t start = (size_t)(range.data - source), end = start + range.length, position = 0;
    for (unsigned i = 0; i < edit->count && splice_start(edit->splices[i]) < end; i++) {
        sip_splice splice = edit->splices[i];
        if (splice_start(splice) < position)
            continue;
        if (splice_start(splice) >= start && splice_end(splice) > start) {
            put_text(out, text_between(source + (position > start ? position : start),
                                       source + splice_start(splice)));
            put_text(out, splice_text(edit, splice));
        }
        position = splice_end(splice);
    }
    if (position < end)
        put_text(out, text_between(source + (position > start ? position : start), source + end));
}

size_t sip_edit_size(struct sip_edit *edit)
{
    if (edit->builder.overflowed)
        return 0;
    size_t size = edit->message->text.length + edit->builder.length, position = 0;
    for (unsigned i = 0; i < edit->count; i++) {
        sip_splice splice = edit->splices[i];
        if (splice_start(splice) >= position) {
            size -= splice_length(splice);
            position = splice_end(splice);
        }
    }
    return size;
}

static char *copy_text(char *out, struct text text)
{
    return text.length ? mempcpy(out, text.data, text.length) : out;
}

size_t sip_edit_write(struct sip_edit *edit, char *out)
{
    close_splice(edit);
    struct text source = edit->message->text;
    size_t position = 0;
    char *at = out;
    for (unsigned i = 0; i < edit->count; i++) {
        sip_splice splice = edit->splices[i];
        if (splice_start(splice) < position)
            continue;
        at =
            copy_text(at, text_between(source.data + position, source.data + splice_start(splice)));
        at = copy_text(at, splice_text(edit, splice));
        position = splice_end(splice);
    }
    return (size_t)(copy_text(at, text_skip(source, position)) - out);
}
