#include "dns/hosts_file.h"

#include <netdb.h>
#include <stdlib.h>
#include <unistd.h>

#include <imsedge/base/user_file.h>

#include "runtime/log.h"
#include "sip/sdp.h"

enum { FILE_LIMIT = 16 << 20 };

struct hosts_file {
    size_t length;
    char text[];
};

struct hosts_file *hosts_file_read(void)
{
    struct user_file source;
    struct failure failure;
    if (access(_PATH_HOSTS, F_OK) != 0)
        return NULL;
    if (!user_file_read_bytes(&source, _PATH_HOSTS, FILE_LIMIT, &failure)) {
        log_line(LOG_LEVEL_WARNING, "names are looked up in DNS alone: %s", failure.message);
        return NULL;
    }
    struct hosts_file *file = malloc(sizeof *file + source.content.length);
    if (file) {
        file->length = source.content.length;
        memcpy(file->text, source.content.data, file->length);
    }
    user_file_close(&source);
    return file;
}

static bool has_name(struct text names, struct text wanted)
{
    for (struct text name; (name = sdp_take_word(&names)).length;)
        if (text_equal_nocase(name, wanted))
            return true;
    return false;
}

/* hosts(5): a line has an address, its names, and maybe a comment. */
unsigned hosts_file_find(const struct hosts_file *file, const char *name,
                         struct ip_address *addresses, unsigned limit)
{
    unsigned count = 0;
    if (!file)
        return 0;
    for (struct text rest = {file->text, file->length}; rest.length && count < limit;) {
        struct text line = text_take_line(&rest);
        line = text_split(&line, '#');
        struct text address = sdp_take_word(&line);
        if (has_name(line, text_of(name)) && ip_parse(address, &addresses[count]))
            count++;
    }
    return count;
}
