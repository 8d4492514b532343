/* Blocking SIGTERM in another thread, which POSIX has no call for. The thread is interrupted,
   and the handler edits the mask that it will get back. This needs Linux. */
#define _GNU_SOURCE
#include <signal.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

static volatile sig_atomic_t asked, wanted, answer;

static void edit_mask(int number, siginfo_t *info, void *context)
{
  sigset_t *mask = &((ucontext_t *)context)->uc_sigmask;

  if (syscall(SYS_gettid) != asked) return;
  const int was_blocked = sigismember(mask, SIGTERM);
  if (wanted) sigaddset(mask, SIGTERM);
  else sigdelset(mask, SIGTERM);
  answer = was_blocked;
}

/* Returns whether the thread's mask has changed. One that does not answer blocks all signals. */
int set_blocked(int thread, int is_blocked)
{
  /* SIGURG is ignored by default, so one that comes late does no harm. */
  struct sigaction before, action = {.sa_sigaction = edit_mask, .sa_flags = SA_SIGINFO | SA_RESTART};

  sigfillset(&action.sa_mask);
  sigaction(SIGURG, &action, &before);
  asked = thread, wanted = is_blocked, answer = -1;
  if (!syscall(SYS_tgkill, getpid(), thread, SIGURG))
    for (int wait = 0; answer < 0 && wait < 1000; wait++) usleep(100);
  asked = 0;
  sigaction(SIGURG, &before, NULL);
  return answer == !is_blocked;
}
