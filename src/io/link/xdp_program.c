#include "io/link/xdp_program.h"

#ifdef HAVE_XDP

#include <bpf/bpf.h>
#include <linux/if_link.h>
#include <unistd.h>

#include "util/compiler.h"

int xdp_program_attach(int link_index)
{
    const struct bpf_insn pass[] = {
        {.code = BPF_ALU64 | BPF_MOV | BPF_K, .dst_reg = BPF_REG_0, .imm = XDP_PASS},
        {.code = BPF_JMP | BPF_EXIT},
    };
    int program = bpf_prog_load(BPF_PROG_TYPE_XDP, "freshet", "", pass, LENGTH(pass), NULL);
    if (program < 0)
        return program;
    struct bpf_link_create_opts in_driver = {.sz = sizeof in_driver, .flags = XDP_FLAGS_DRV_MODE};
    int attachment = bpf_link_create(program, link_index, BPF_XDP, &in_driver);
    close(program);
    return attachment;
}

#endif
