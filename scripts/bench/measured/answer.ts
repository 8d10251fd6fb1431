/** Answers the parent's questions until it leaves. A failure ends the process, and so the benchmark. */
export const answer = <Question, Answer>(handle: (question: Question) => Answer | Promise<Answer>): void => {
  process.on("message", async (question) => process.send!(await handle(question as Question)))
  process.on("disconnect", () => process.exit())
  process.send!("ready")
}
