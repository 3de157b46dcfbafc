/* The "tls" section of Redis, Rx and N5. Its files are opened by "check" and "run" alone. */
#include "config/sections.h"

#define IN_FILES(member) offsetof(struct client_tls, files.member)

const struct key client_tls_keys[] = {
    {"ca", read_path, IN_FILES(ca), .maximum = TLS_PATH_SIZE},
    {"certificate", read_path, IN_FILES(certificate), .maximum = TLS_PATH_SIZE},
    {"key", read_path, IN_FILES(key), .maximum = TLS_PATH_SIZE},
    {"server_name", read_domain, .offset = IN_FILES(server_name)},
    {0},
};

bool read_client_tls(struct reader *reader, const yaml_node_t *node, const struct key *key,
                     void *field)
{
    struct client_tls *tls = field;
    tls->is_stated = true;
    return read_section(reader, node, key, tls) &&
           (!tls->files.certificate[0] == !tls->files.key[0] ||
            reader_fail(reader, node, "'certificate' and 'key' go together"));
}
