/* A freeDiameter extension that serves Rx for pcrf.py. freeDiameter keeps the connection, and
 * checks and decodes each message by its own dictionaries. What passes goes over a Unix socket as a
 * line of JSON, and each line that comes back becomes an answer or a request.
 *
 * AVPs are lists of [name, value]: a number, a string of hexadecimal bytes, or such a list. */
#include <stdbool.h>
#include <stdint.h>
#include <sys/un.h>

#include <freeDiameter/extension.h>
#include <jansson.h>

#define MUST(call) \
    do { \
        if ((call) != 0) { \
            fprintf(stderr, "bridge: %s failed\n", #call); \
            abort(); \
        } \
    } while (0)

enum { RX = 16777236, VENDOR_3GPP = 10415, VENDOR_ETSI = 13019, DEPTH_LIMIT = 8 };

static struct dict_object *find(enum dict_object_type type, int criterion, const void *what)
{
    struct dict_object *object;
    MUST(fd_dict_search(fd_g_config->cnf_dict, type, criterion, what, &object, ENOENT));
    return object;
}

static json_t *value_of(const struct dict_avp_data *model, const union avp_value *value)
{
    if (model->avp_basetype != AVP_TYPE_OCTETSTRING)
        return json_integer(model->avp_basetype == AVP_TYPE_UNSIGNED64 ? (json_int_t)value->u64
                                                                       : value->u32);
    char *digits = calloc(2 * value->os.len + 1, 1);
    for (size_t i = 0; i < value->os.len; i++)
        sprintf(digits + 2 * i, "%02x", value->os.data[i]);
    json_t *string = json_string(digits);
    free(digits);
    return string;
}

static json_t *decode(struct msg *message)
{
    json_t *lists[DEPTH_LIMIT] = {NULL, json_array()};
    int depth = 0;
    for (msg_or_avp *at = message; !fd_msg_browse(at, MSG_BRW_WALK, &at, &depth) && at;) {
        struct dict_object *object;
        struct dict_avp_data model;
        struct avp_hdr *header;
        MUST(fd_msg_model(at, &object) || !object || fd_dict_getval(object, &model) ||
             fd_msg_avp_hdr(at, &header) || depth + 1 >= DEPTH_LIMIT);
        json_t *value = model.avp_basetype == AVP_TYPE_GROUPED
                            ? lists[depth + 1] = json_array()
                            : value_of(&model, header->avp_value);
        json_array_append_new(lists[depth], json_pack("[so]", model.avp_name, value));
    }
    return lists[1];
}

/* NOLINTNEXTLINE(misc-no-recursion): groups nest */
static void encode(msg_or_avp *parent, const json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *pair = json_array_get(list, i), *content = json_array_get(pair, 1);
        struct avp *avp;
        uint8_t bytes[512];
        union avp_value value = {.u64 = (uint64_t)json_integer_value(content)};
        MUST(fd_msg_avp_new(
            find(DICT_AVP, AVP_BY_NAME_ALL_VENDORS, json_string_value(json_array_get(pair, 0))), 0,
            &avp));
        if (json_is_string(content)) {
            const char *digits = json_string_value(content);
            value.os.data = bytes;
            for (value.os.len = 0; *digits && value.os.len < sizeof bytes; digits += 2)
                bytes[value.os.len++] =
                    (uint8_t)strtol((char[]){digits[0], digits[1], 0}, NULL, 16);
        }
        if (json_is_array(content))
            encode(avp, content);
        else
            MUST(fd_msg_avp_setvalue(avp, &value));
        MUST(fd_msg_avp_add(parent, MSG_BRW_LAST_CHILD, avp));
    }
}

static void tell(FILE *script, struct msg *message)
{
    struct msg_hdr *header;
    MUST(fd_msg_hdr(message, &header));
    json_t *line = json_pack("{sI si si so}", "handle", (json_int_t)(uintptr_t)message, "command",
                             header->msg_code, "flags", header->msg_flags, "avps", decode(message));
    flockfile(script);
    json_dumpf(line, script, 0);
    fputc('\n', script);
    fflush(script);
    funlockfile(script);
    json_decref(line);
}

static int on_request(struct msg **message, struct avp *avp, struct session *session, void *script,
                      enum disp_action *action)
{
    struct msg *request = *message;
    (void)avp;
    (void)session;
    (void)action;
    *message = NULL;
    tell(script, request);
    return 0;
}

static void on_answer(void *script, struct msg **message)
{
    tell(script, *message);
    fd_msg_free(*message);
    *message = NULL;
}

static void obey(FILE *script, const json_t *line)
{
    const char *command = json_string_value(json_object_get(line, "command"));
    uintptr_t handle = (uintptr_t)json_integer_value(json_object_get(line, "handle"));
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): it is what tell() has sent */
    struct msg *message = (struct msg *)handle;
    struct msg_hdr *header;
    if (command)
        MUST(fd_msg_new(find(DICT_COMMAND, CMD_BY_NAME, command), MSGFL_ALLOC_ETEID, &message));
    else
        MUST(fd_msg_new_answer_from_req(
            fd_g_config->cnf_dict, &message,
            json_is_true(json_object_get(line, "error")) ? MSGFL_ANSW_ERROR : 0));
    MUST(fd_msg_hdr(message, &header));
    header->msg_appl = RX;
    encode(message, json_object_get(line, "avps"));
    MUST(fd_msg_add_origin(message, 0));
    MUST(fd_msg_send(&message, command ? on_answer : NULL, script));
}

static void *follow_script(void *script)
{
    FILE *input = fdopen(dup(fileno(script)), "r");
    char *text = NULL;
    size_t size = 0;
    while (input && getline(&text, &size, input) > 0) {
        json_t *line = json_loads(text, 0, NULL);
        obey(script, line);
        json_decref(line);
    }
    free(text);
    return NULL;
}

static int welcome(struct peer_info *peer, int *is_welcome, int (**after_tls)(struct peer_info *))
{
    (void)after_tls;
    *is_welcome = strstr(peer->pi_diamid, "stranger") ? -1 : 1;
    peer->config.pic_flags.sec = fd_g_config->cnf_port ? PI_SEC_NONE : PI_SEC_DEFAULT;
    return 0;
}

/* Rx borrows NASREQ's AAR, but for one AVP that it does not require. The dictionaries lack ETSI's.
 */
static void complete_dictionary(void)
{
    struct dictionary *dictionary = fd_g_config->cnf_dict;
    struct dict_rule_request rule = {find(DICT_COMMAND, CMD_BY_NAME, "AA-Request"),
                                     find(DICT_AVP, AVP_BY_NAME, "Auth-Request-Type")};
    MUST(fd_dict_delete(find(DICT_RULE, RULE_BY_AVP_AND_PARENT, &rule)));
    MUST(fd_dict_new(dictionary, DICT_VENDOR,
                     &(struct dict_vendor_data){VENDOR_ETSI, (char[]){"ETSI"}}, NULL, NULL));
    MUST(fd_dict_new(dictionary, DICT_AVP,
                     &(struct dict_avp_data){458, VENDOR_ETSI, (char[]){"Reservation-Priority"},
                                             AVP_FLAG_VENDOR | AVP_FLAG_MANDATORY, AVP_FLAG_VENDOR,
                                             AVP_TYPE_INTEGER32},
                     NULL, NULL));
}

/* With no socket's path it serves no application, and is a relay. */
static int start(char *path)
{
    struct dict_object *vendor = find(DICT_VENDOR, VENDOR_BY_ID, &(vendor_id_t){VENDOR_3GPP}), *rx;
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    pthread_t thread;
    MUST(fd_peer_validate_register(welcome));
    if (!path)
        return 0;
    complete_dictionary();
    MUST(fd_dict_new(fd_g_config->cnf_dict, DICT_APPLICATION,
                     &(struct dict_application_data){RX, (char[]){"Rx"}}, vendor, &rx));
    snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "%s", path);
    FILE *script = fdopen(socket(AF_UNIX, SOCK_STREAM, 0), "w");
    MUST(!script ||
         connect(fileno(script), (struct sockaddr *)&address,
                 (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + strlen(path))));
    MUST(fd_disp_app_support(rx, vendor, 1, 0));
    MUST(
        fd_disp_register(on_request, DISP_HOW_APPID, &(struct disp_when){.app = rx}, script, NULL));
    return pthread_create(&thread, NULL, follow_script, script);
}

/* What EXTENSION_ENTRY makes, with a prototype. */
int fd_ext_init(int major, int minor, char *path);

int fd_ext_init(int major, int minor, char *path)
{
    return major == FD_PROJECT_VERSION_MAJOR && minor == FD_PROJECT_VERSION_MINOR ? start(path)
                                                                                  : EINVAL;
}
