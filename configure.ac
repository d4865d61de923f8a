AC_INIT([Freshet], [0.1.0], [], [freshet])
AC_CONFIG_SRCDIR([src/cmd/freshetd/main.c])
AC_CONFIG_AUX_DIR([.build-aux])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
AC_PROG_RANLIB

PKG_CHECK_MODULES([CURSES], [ncursesw])
PKG_CHECK_MODULES([CORE], [libevent_core >= 2.1 libevent_extra jansson >= 2.14 libmnl libnftables libpcap zlib libzstd
                           openssl >= 3.0 libnghttp2 >= 1.41 ldns])

AC_CHECK_LIB([http_parser], [http_parser_set_max_header_size], [CORE_LIBS="$CORE_LIBS -lhttp_parser"],
             [AC_MSG_ERROR([http-parser is missing; install libhttp-parser-dev])])
PKG_CHECK_MODULES([NUMERIC], [gsl >= 2.5 nlopt >= 2.6])
PKG_CHECK_MODULES([SYSTEMD], [libsystemd])

AC_ARG_WITH([xdp], [AS_HELP_STRING([--without-xdp], [leave out the AF_XDP back end])], [],
            [with_xdp=check])
AS_IF([test "$with_xdp" != no],
      [PKG_CHECK_MODULES([XDP], [libxdp libbpf], [AC_DEFINE([HAVE_XDP])],
         [AS_IF([test "$with_xdp" = yes], [AC_MSG_ERROR([libxdp and libbpf are missing])],
                [AC_MSG_WARN([libxdp is missing, so interfaces will use AF_PACKET only])])])])

AC_ARG_WITH([dpdk], [AS_HELP_STRING([--without-dpdk], [leave out the module for DPDK ports])], [],
            [with_dpdk=check])
AS_IF([test "$with_dpdk" != no],
      [PKG_CHECK_MODULES([DPDK], [libdpdk >= 21.11], [with_dpdk=yes],
         [AS_IF([test "$with_dpdk" = yes], [AC_MSG_ERROR([libdpdk is missing])])])])
AM_CONDITIONAL([DPDK], [test "$with_dpdk" = yes])

AC_ARG_WITH([systemdsystemunitdir],
            [AS_HELP_STRING([--with-systemdsystemunitdir=DIR],
                            [where the units go @<:@PREFIX/lib/systemd/system@:>@])],
            [], [with_systemdsystemunitdir='${prefix}/lib/systemd/system'])
AS_CASE([$with_systemdsystemunitdir], [yes|no],
        [AC_MSG_ERROR([--with-systemdsystemunitdir needs a folder])])
AC_SUBST([systemdsystemunitdir], [$with_systemdsystemunitdir])

PKG_CHECK_MODULES([TEST], [cunit], [],
                  [AC_MSG_WARN([CUnit is missing, so make check will fail])])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
