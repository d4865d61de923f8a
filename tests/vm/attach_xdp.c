/* attach_xdp IFACE SECONDS: holds an XDP program on an interface by a BPF link, as Freshet does. */
#include <bpf/bpf.h>
#include <linux/if_link.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    if (argc != 3)
        return 2;
    const struct bpf_insn pass_all[] = {{.code = BPF_ALU64 | BPF_MOV | BPF_K, .imm = XDP_PASS},
                                        {.code = BPF_JMP | BPF_EXIT}};
    int program = bpf_prog_load(BPF_PROG_TYPE_XDP, "pass_all", "GPL", pass_all, 2, NULL);
    LIBBPF_OPTS(bpf_link_create_opts, options, .flags = XDP_FLAGS_SKB_MODE);
    if (program < 0 ||
        bpf_link_create(program, (int)if_nametoindex(argv[1]), BPF_XDP, &options) < 0) {
        perror("cannot attach");
        return 1;
    }
    sleep((unsigned)strtoul(argv[2], NULL, 10));
    return 0;
}
