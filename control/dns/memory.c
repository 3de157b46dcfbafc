#include "dns/memory.h"

#include <stdlib.h>

/* The answer's data follows. */
struct entry_head {
    uint64_t question;
    uint64_t heard_at;
    size_t length;
};

void dns_memory_note(struct builder *entries, const struct remembered_answer *answer)
{
    struct entry_head head = {answer->question, answer->heard_at, answer->data.length};
    if (entries->capacity - entries->length < sizeof head + head.length)
        return;
    put_text(entries, (struct text){(const char *)&head, sizeof head});
    put_text(entries, answer->data);
}

struct dns_memory *dns_memory_make(struct text entries)
{
    struct dns_memory *memory = malloc(sizeof *memory + entries.length);
    if (memory) {
        memory->length = entries.length;
        memcpy(memory->entries, entries.data, entries.length);
    }
    return memory;
}

bool dns_memory_recall(const struct dns_memory *memory, uint64_t now,
                       struct remembered_answer *answer)
{
    struct entry_head head;
    for (size_t at = 0; memory && at < memory->length; at += sizeof head + head.length) {
        memcpy(&head, memory->entries + at, sizeof head);
        if (head.question == answer->question && now - head.heard_at <= DNS_STALE_LIFE) {
            answer->heard_at = head.heard_at;
            answer->data = (struct text){memory->entries + at + sizeof head, head.length};
            return true;
        }
    }
    return false;
}
